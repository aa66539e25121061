import numpy as np
import pytest

from unroom import InputError, Room
from unroom.dsp.convolution import convolve
from unroom.evaluation.room_scores import evaluate_room, recording_snr, rir_snr

RATE = 8000


@pytest.fixture
def rirs():
    time = np.arange(4000)
    return np.random.default_rng(0).normal(size=(2, 3, 4000)) * np.exp(-time / 400) * (time > 200)


def test_rir_snr_is_the_ratio_of_energies(rirs):
    assert rir_snr(rirs, 0.9 * rirs, RATE) == pytest.approx(20)


def test_rumble_does_not_count(rirs):
    rumble = np.hanning(4000) * np.sin(2 * np.pi * 30 * np.arange(4000) / RATE)
    assert rir_snr(rirs, rirs + rumble, RATE) > 60


def test_aligning_forgives_only_what_all_paths_share(rirs):
    smooth = convolve(rirs, np.hanning(9))

    def delayed(lags):
        return np.fft.irfft(np.fft.rfft(smooth) * np.exp(-2j * np.pi * np.fft.rfftfreq(4008) * lags))

    assert rir_snr(smooth, -3 * delayed(-17.3), RATE) < 0
    assert rir_snr(smooth, -3 * delayed(-17.3), RATE, align=True) > 50
    assert rir_snr(smooth, delayed(np.array([[0], [5], [9]])), RATE, align=True) < 5


def test_recording_snr_finds_the_noise_level(rirs):
    rng = np.random.default_rng(1)
    played = rng.choice([-1.0, 1.0], (3, 20000))
    clean = convolve(played, rirs).sum(1)[:, :20000]
    noisy = clean + 0.1 * clean.std() * rng.normal(size=clean.shape)
    assert recording_snr(rirs, played, noisy, RATE) == pytest.approx(20, abs=0.1)


def test_rooms_pair_by_name_and_report_silent_sources(rirs):
    rirs[:, 2] = 0
    overall, (a, b, c) = evaluate_room(
        Room(rirs, RATE, ("a", "b", "c")), Room((rirs * [[0.9], [0.99], [1]])[:, ::-1], RATE, ("c", "b", "a"))
    )
    assert [a.rir_snr, b.rir_snr] == pytest.approx([20, 40], abs=1e-3)
    assert (c.rir_snr, c.note) == (None, "the reference is silent")
    assert 20 < overall < 24


def test_rooms_of_different_layouts_are_refused(rirs):
    with pytest.raises(InputError, match="2 sources"):
        evaluate_room(Room(rirs, RATE), Room(rirs[:, :2], RATE))
