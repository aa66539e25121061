import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from unroom import Audio, InputError, excite
from unroom.measurement.excitation.played import analyse_played
from unroom.measurement.excitation.signals import SIGNALS


@pytest.mark.parametrize("signal", SIGNALS)
def test_every_signal_has_the_level_and_duration_asked_for(signal):
    played = excite(3, 8000, 0.1, signal=signal, duration=1.5, level=-20)
    assert played.channels == 3
    assert_allclose(np.abs(played.samples).max(1), 0.1, rtol=0.01)
    assert played.length == (8191 + 1600 if signal == "mls" else 12000)


def test_the_seed_decides_the_noise():
    first, again, other = (excite(2, 8000, 0.1, seed=seed).samples for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert abs(np.corrcoef(first[0], other[0])[0, 1]) < 0.05


def test_the_default_noise_has_less_crosstalk_than_random_noise():
    def crosstalk(signal):
        spectra = np.fft.rfft(excite(2, 8000, 0.5, signal=signal).samples, 48000)
        return (
            np.sum(np.fft.irfft(spectra[0] * spectra[1].conj())[:4000] ** 2)
            / np.mean(np.abs(spectra) ** 2) ** 2
        )

    assert crosstalk("noise") < crosstalk("bernoulli") / 4


def test_spacing_and_period_are_found_from_the_file():
    pulses = analyse_played(excite(3, 8000, 0.1, signal="dirac", repeats=2), 8000)
    assert (pulses.spacing, pulses.period) == (800, 2400)
    noise = analyse_played(excite(3, 8000, 0.1), 8000)
    assert (noise.spacing, noise.period) == (None, None)


def test_silent_and_copied_channels_are_no_loudspeakers():
    a, b = excite(2, 8000, 0.1).samples
    played = analyse_played(Audio(np.pad([a, 0 * a, -a / 2, b], ((0, 0), (100, 50))), 8000), 8000)
    assert (played.numbers, played.lead, played.signals.shape) == ((1, 4), 100, (2, len(a)))
    assert "is silent" in played.warnings[0]
    assert "same signal" in played.warnings[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"speakers": 0}, "--speakers"),
        ({"speakers": 1000}, "--speakers"),
        ({"rate": 100}, "sample rate"),
        ({"rir_length": float("nan")}, "--rir-length"),
        ({"rir_length": 300}, "in seconds"),
        ({"signal": "pink"}, "bernoulli"),
        ({"level": 3}, "--level"),
        ({"duration": -1}, "--duration"),
        ({"duration": 1e6}, "at most"),
        ({"signal": "mls", "duration": 0.2}, "too short"),
        ({"repeats": 0}, "--repeats"),
        ({"seed": -1}, "--seed"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        excite(**{"speakers": 2, "rate": 8000, "rir_length": 0.1, **change})
