import numpy as np
import pytest
from numpy.testing import assert_allclose

from unroom.dsp.stft import Stft, frame_length

TRANSFORMS = [Stft(16, 4), Stft(16, 8, "hamming"), Stft(24, 6, "hann")]


@pytest.mark.parametrize("stft", TRANSFORMS)
def test_forward_matches_its_definition(stft):
    x = np.random.default_rng(0).normal(size=(2, 3, 7 * stft.hop))
    slow = [np.fft.rfft(np.roll(x, -t * stft.hop, -1)[..., : stft.frame] * stft.window) for t in range(7)]
    assert_allclose(stft.forward(x), np.stack(slow, -2) / np.sqrt(stft.frame), atol=1e-12)


@pytest.mark.parametrize("stft", TRANSFORMS)
def test_inverse_is_the_adjoint(stft):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2, 7 * stft.hop))
    Z = rng.normal(size=(2, 7, stft.bins)) + 1j * rng.normal(size=(2, 7, stft.bins))
    twice = np.r_[1, np.full(stft.bins - 2, 2), 1]
    assert_allclose(np.vdot(stft.forward(x), twice * Z).real, np.vdot(x, stft.inverse(Z)))


@pytest.mark.parametrize("stft", TRANSFORMS)
@pytest.mark.parametrize("length", [1, 16, 101])
def test_perfect_reconstruction(stft, length):
    x = np.random.default_rng(2).normal(size=(2, length)).astype(np.float32)
    back = stft.synthesise(stft.analyse(x), length)
    assert back.dtype == np.float32
    assert_allclose(back, x, atol=1e-5)


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 44100, 48000, 96000])
def test_frames_last_the_same_at_any_rate(rate):
    frame = frame_length(64, rate)
    assert frame % 4 == 0
    assert frame / rate == pytest.approx(0.064, rel=0.05)
