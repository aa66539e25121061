import numpy as np
import pytest

from unroom.measurement.acoustics import describe, octave_bands, schroeder

RATE = 16000


def decaying(rt60, seconds, noise_db=-200, seed=0):
    rng, times = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    tail = rng.choice([-1, 1], len(times)) * 10 ** (-3 * times / rt60)
    return np.pad(tail, (100, 0)) + 10 ** (noise_db / 20) * rng.standard_normal(len(times) + 100)


@pytest.mark.parametrize(("seconds", "noise_db"), [(1, -200), (2, -45), (0.36, -200)])
def test_an_exponential_decay_gives_its_closed_forms_despite_noise_or_a_cut(seconds, noise_db):
    found = describe(decaying(0.5, seconds, noise_db), RATE)
    broadband = found["broadband"]
    assert found["onset_s"] == 100 / RATE
    assert [broadband[key] for key in ("t20_s", "t30_s", "edt_s")] == pytest.approx([0.5] * 3, rel=0.02)
    assert broadband["c50_db"] == pytest.approx(10 * np.log10(10**0.6 - 1), abs=0.1)
    assert broadband["c80_db"] == pytest.approx(10 * np.log10(10**0.96 - 1), abs=0.1)
    assert broadband["d50"] == pytest.approx(1 - 10**-0.6, abs=0.005)
    assert list(found["octaves"]) == ["63", "125", "250", "500", "1000", "2000", "4000"]


def test_drr_is_the_direct_sound_over_the_rest():
    response = 0.02 * np.pad(decaying(0.3, 0.5), (200, 0))
    reverberant, response[50] = np.sum(response**2), 1
    assert describe(response, RATE)["broadband"]["drr_db"] == pytest.approx(
        -10 * np.log10(reverberant), abs=0.05
    )


def test_each_octave_has_its_own_decay():
    low, high = (octave_bands(decaying(rt60, 1.5), RATE)[hz] for rt60, hz in ((1.0, 500), (0.4, 4000)))
    octaves = describe(low + high, RATE)["octaves"]
    assert [octaves[hz]["t20_s"] for hz in ("500", "4000")] == pytest.approx([1.0, 0.4], rel=0.15)


def test_what_the_noise_hides_is_left_out():
    figures = describe(decaying(0.5, 1, -33), RATE)["broadband"]
    assert figures["t30_s"] is None
    assert figures["t20_s"] == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("response", [np.zeros(100), np.ones(1), np.eye(500)[7], np.ones(4000)])
def test_a_response_with_no_decay_has_no_reverberation_time(response):
    assert describe(response, RATE)["broadband"]["t30_s"] is None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("band", [500, 2000, 4000])
def test_agrees_with_pyrato(band):
    pyfar, pyrato = pytest.importorskip("pyfar"), pytest.importorskip("pyrato")
    response = octave_bands(decaying(0.6, 1.5, -55), RATE)[band][2500:]
    curve = pyrato.edc.energy_decay_curve_chu_lundeby(
        pyfar.Signal(response, RATE), freq=band, time_shift=False
    )
    figures = schroeder(response**2, RATE, 0, band).figures()
    for name in ("T20", "T30", "EDT"):
        theirs = pyrato.parameters.reverberation_time_linear_regression(curve, name)
        assert figures[f"{name.lower()}_s"] == pytest.approx(np.squeeze(theirs), rel=0.02)
    assert figures["c50_db"] == pytest.approx(np.squeeze(pyrato.parameters.clarity(curve, 50)), abs=0.1)
    assert figures["c80_db"] == pytest.approx(np.squeeze(pyrato.parameters.clarity(curve, 80)), abs=0.1)
    assert figures["d50"] == pytest.approx(np.squeeze(pyrato.parameters.definition(curve, 50)), abs=0.005)
