import numpy as np
import pytest
from numpy.testing import assert_allclose

from unroom.dsp.convolution import Convolution, convolve
from unroom.dsp.resample import resample_filters


@pytest.mark.parametrize("length_out", [None, 6, 40])
def test_adjoint(length_out):
    rng = np.random.default_rng(0)
    A = Convolution(rng.normal(size=(2, 3, 8)), 20, length_out)
    x, y = rng.normal(size=(4, 3, 20)), rng.normal(size=(4, 2, A.length_out))
    assert_allclose(np.vdot(A.forward(x), y), np.vdot(x, A.adjoint(y)))


def test_matches_the_definition():
    rng = np.random.default_rng(1)
    h, x = rng.normal(size=(2, 3, 5)), rng.normal(size=(3, 11))
    slow = np.array([[np.convolve(h[m, j], x[j]) for j in range(3)] for m in range(2)])
    assert_allclose(convolve(x, h), slow, atol=1e-12)
    assert_allclose(Convolution(h, 11).forward(x), slow.sum(1), atol=1e-12)


@pytest.mark.parametrize("rate", [8000, 44100])
def test_a_resampled_filter_keeps_its_gain_and_delay(rate):
    h = np.zeros(800)
    h[160] = 0.5
    resampled = resample_filters(h, 16000, rate)
    response = resampled @ np.exp(-2j * np.pi * 1010 * np.arange(len(resampled)) / rate)
    assert_allclose(response, 0.5 * np.exp(-2j * np.pi * 1010 * 0.01), atol=1e-3)
