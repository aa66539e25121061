import numpy as np
import pytest

from unroom.measurement.acoustics import band_responses, describe, schroeder

RATE = 16000


def decaying(rt60, seconds, noise_db=-200, seed=0):
    rng, times = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    tail = rng.choice([-1, 1], len(times)) * 10 ** (-3 * times / rt60)
    return np.pad(tail, (100, 0)) + 10 ** (noise_db / 20) * rng.standard_normal(len(times) + 100)


@pytest.mark.parametrize(("seconds", "noise_db"), [(1, -200), (2, -46), (0.4, -200)])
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
    low, high = (band_responses(decaying(rt60, 1.5), RATE)[hz] for rt60, hz in ((1.0, 500), (0.4, 4000)))
    octaves = describe(low + high, RATE)["octaves"]
    assert [octaves[hz]["t20_s"] for hz in ("500", "4000")] == pytest.approx([1.0, 0.4], rel=0.15)


@pytest.mark.parametrize(
    ("noise_db", "given"), [(-47, "edt t20 t30"), (-42, "edt t20"), (-33, "edt"), (-17, "")]
)
def test_a_time_needs_its_range_10_db_above_the_noise(noise_db, given):
    figures = describe(decaying(0.5, 1, noise_db), RATE)["broadband"]
    times = {name: figures[f"{name}_s"] for name in ("edt", "t20", "t30") if figures[f"{name}_s"]}
    assert times == pytest.approx(dict.fromkeys(given.split(), 0.5), rel=0.05)


@pytest.mark.parametrize("seconds", [2, 4])
@pytest.mark.parametrize("fade", [lambda u: 1 - u, lambda u: np.cos(np.pi / 2 * u) ** 2, lambda u: 1e-3**u])
def test_a_faded_noise_floor_is_no_decay(seconds, fade):
    response = decaying(1.0, seconds, -40)
    found = describe(response * fade(np.linspace(-1, 1, len(response)).clip(0)), RATE)
    assert found["faded_from_s"] == pytest.approx(seconds / 2, rel=0.25)
    assert found["broadband"]["t30_s"] is None
    times = [figures["t20_s"] for figures in (found["broadband"], found["octaves"]["2000"])]
    assert times == pytest.approx([1, 1], rel=0.08)


def test_two_slopes_are_a_curved_decay_and_no_fade():
    found = describe(decaying(0.4, 2.5) + 0.1 * decaying(2, 2.5, seed=1), RATE)
    assert (found["broadband"]["curved"], found["faded_from_s"]) == (True, None)
    straight = describe(decaying(0.6, 1), RATE, third_octaves=True)
    assert not any(band["curved"] for band in (straight["broadband"], *straight["octaves"].values()))


def test_third_octaves_tell_neighbouring_tones_apart():
    times = np.arange(2 * RATE) / RATE
    tones = sum(
        np.sin(2 * np.pi * hz * times) * 10 ** (-3 * times / t) for hz, t in ((794, 0.8), (1259, 0.5))
    )
    thirds = describe(tones, RATE, third_octaves=True)["third_octaves"]
    assert (list(thirds)[:3], list(thirds)[-1], len(thirds)) == (["50", "63", "80"], "6300", 22)
    assert [thirds[hz]["t20_s"] for hz in ("800", "1250")] == pytest.approx([0.8, 0.5], rel=0.03)


@pytest.mark.parametrize("response", [np.zeros(100), np.ones(1), np.eye(500)[7], np.ones(4000)])
def test_a_response_with_no_decay_has_no_reverberation_time(response):
    assert describe(response, RATE)["broadband"]["t30_s"] is None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("band", [500, 2000, 4000])
def test_agrees_with_pyrato(band):
    pyfar, pyrato = pytest.importorskip("pyfar"), pytest.importorskip("pyrato")
    response = band_responses(decaying(0.6, 1.5, -55), RATE)[band][2500:]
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
