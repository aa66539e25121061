"""The papers' methods, called as the driver calls them: on a take of RMS 1 and RIRs of norm 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from unroom.dsp.convolution import convolve
from unroom.dsp.resample import resample
from unroom.errors import InputError
from unroom.evaluation.voices import voices
from unroom.separation.methods import METHODS

RATE = 8000
WIDEBAND = ["ctf-lasso", "w-lasso", "vem-nmf"]
NARROWBAND = ["duet", "l1-min", "fr-scm", "mnmf"]
every_method = pytest.mark.parametrize("method", WIDEBAND + NARROWBAND)


def separate(method, mixture, rirs, rate=RATE, **settings):
    mixture, rirs = mixture.astype(np.float32), rirs.astype(np.float32)
    mixture.flags.writeable = rirs.flags.writeable = False
    found = METHODS[method].run(mixture, rirs, rate, METHODS[method].configure(settings))
    assert found.shape == (rirs.shape[1], mixture.shape[1]) and found.dtype == np.float32
    assert np.isfinite(found).all()
    return found


def briefly(method):
    """Settings that do few iterations."""
    options = vars(METHODS[method].options())
    return {name: 4 for name in ("steps", "rounds") if name in options}


def normalised(rirs):
    return rirs / np.sqrt(np.sum(rirs**2, (0, 2), keepdims=True))


def reverberant(mics, sources, taps=1600):
    rirs = np.random.default_rng(0).normal(size=(mics, sources, taps)) * np.geomspace(1, 1e-3, taps)
    return normalised(np.pad(rirs, ((0, 0), (0, 0), (30, 0))))


def anechoic():
    """Three seats at different distances, with different levels and delays between two microphones."""
    rirs = np.zeros((2, 3, 400))
    for j, (delay, lag, gain) in enumerate([(20, 2, 0.2), (300, 0, 2), (90, -2, -1)]):
        rirs[0, j, delay], rirs[1, j, delay + lag] = 1, gain
    return normalised(rirs)


def scene(rirs, seconds=1.5):
    """A take of the packaged voices that begins and ends mid-word, and the voices."""
    dry = resample(voices(rirs.shape[1]), 16000, RATE)
    cut = np.s_[:, RATE : RATE + round(seconds * RATE)]
    mixture = convolve(dry, rirs).sum(1)[cut]
    return mixture / mixture.std(), dry[cut] / mixture.std()


def snr(truth, found):
    """In dB, forgiving no gain and no lag."""
    return np.mean(10 * np.log10(np.sum(truth**2, -1) / np.sum((truth - found) ** 2, -1)))


@every_method
def test_recovers_an_anechoic_mixture_at_its_level_and_without_lag(method):
    mixture, dry = scene(anechoic())
    assert snr(dry, separate(method, mixture, anechoic())) > 8


@pytest.mark.parametrize("method", WIDEBAND)
def test_takes_out_reverberation_that_is_longer_than_its_frames(method):
    mixture, dry = scene(rirs := reverberant(2, 3))
    narrowband = separate("fr-scm", mixture, rirs, frame_ms=64)
    assert snr(dry, separate(method, mixture, rirs)) > max(8, snr(dry, narrowband) + 3)


@pytest.mark.parametrize(
    ("method", "settings", "least"),
    [
        ("ctf-lasso", {"frame_ms": 32, "hops": 2, "window": "hamming", "prior": "synthesis", "tilt": 0}, 4),
        ("w-lasso", {"frame_ms": 32, "hops": 2, "window": "hamming", "prior": "synthesis", "tilt": 0}, 8),
        ("vem-nmf", {"rank": 10, "start": "random", "whiten": False}, 5),
        ("vem-nmf", {"start": "w-lasso"}, 8),
        ("duet", {"frame_ms": 32, "rir_ms": 4}, 5),
    ],
)
def test_the_papers_settings_work(method, settings, least):
    mixture, dry = scene(anechoic())
    assert snr(dry, separate(method, mixture, anechoic(), **settings)) > least


def test_reweighting_improves_w_lasso():
    mixture, dry = scene(rirs := reverberant(2, 3))
    plain, reweighted = (separate("w-lasso", mixture, rirs, reweight=on) for on in (False, True))
    assert snr(dry, reweighted) > snr(dry, plain) + 0.2


@every_method
@pytest.mark.parametrize(("mics", "sources"), [(1, 1), (5, 2)])
def test_with_enough_microphones(method, mics, sources):
    mixture, dry = scene(rirs := reverberant(mics, sources, taps=100), seconds=1)
    assert snr(dry, separate(method, mixture, rirs)) > 9


@every_method
def test_one_microphone_and_two_sources(method):
    mixture, _ = scene(rirs := reverberant(1, 2, taps=400), seconds=1)
    if method == "duet":
        with pytest.raises(InputError, match="two microphones"):
            separate(method, mixture, rirs)
    else:  # Little tells them apart, but together they explain the take.
        heard = convolve(separate(method, mixture, rirs), rirs).sum(1)[:, :RATE]
        assert snr(mixture, heard) > 6


@every_method
@pytest.mark.parametrize(
    ("rate", "samples", "taps"), [(8000, 1, 1), (11025, 40, 900), (44100, 3001, 7), (96000, 5000, 300)]
)
def test_short_takes_at_any_rate(method, rate, samples, taps):
    mixture = np.random.default_rng(2).normal(size=(2, samples))
    rirs = normalised(reverberant(2, 3, taps)[..., 30:])
    assert np.abs(separate(method, mixture, rirs, rate, **briefly(method))).max() < 100


@every_method
def test_digital_silence_stays_silent(method):
    mixture, _ = scene(anechoic(), seconds=0.5)
    assert not separate(method, 0 * mixture, anechoic()).any()
    found = separate(method, np.pad(mixture, ((0, 0), (RATE, 0))), anechoic())
    assert np.abs(found[:, RATE // 4 : RATE // 2]).max() < 1e-2


@every_method
@pytest.mark.parametrize("muffled", [[0], [0, 1]])
def test_a_band_without_gain_is_not_boosted(method, muffled):
    """The room passes nothing of some sources above 2 kHz, where the take still has noise."""
    low_pass = np.sinc(np.arange(-64, 65) * 0.45) * np.kaiser(129, 7)
    filters = [low_pass if j in muffled else np.eye(129)[64] for j in range(2)]
    mixture, dry = scene(rirs := normalised(convolve(reverberant(2, 2, 200), np.array(filters))), seconds=1)
    mixture = mixture + 0.1 * np.random.default_rng(3).normal(size=mixture.shape)
    found = separate(method, mixture, rirs)

    def above_cutoff(x):
        return np.mean(np.abs(np.fft.rfft(x * np.hanning(RATE))[:, 2100:]) ** 2)

    assert above_cutoff(found[muffled]) < above_cutoff(mixture)
    assert snr(dry, found) > 5


@every_method
def test_reordering_the_sources_reorders_the_tracks(method):
    mixture, _ = scene(rirs := reverberant(2, 3, 200), seconds=0.5)
    found, turned = (separate(method, mixture, h, **briefly(method)) for h in (rirs, rirs[:, [2, 0, 1]]))
    assert_allclose(turned, found[[2, 0, 1]], atol=1e-2)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("ctf-lasso", "hops", 1),
        ("ctf-lasso", "penalty", 0),
        ("w-lasso", "tilt", 2),
        ("w-lasso", "steps", 0),
        ("vem-nmf", "rank", 0),
        ("vem-nmf", "seed", -1),
        ("duet", "frame_ms", 1e9),
        ("l1-min", "rir_ms", 0),
        ("fr-scm", "rounds", 0),
        ("mnmf", "noise", 0),
    ],
)
def test_options_out_of_range_are_refused(method, name, value):
    with pytest.raises(InputError, match=name):
        METHODS[method].configure({name: value})
