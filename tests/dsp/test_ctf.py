import numpy as np
from numpy.testing import assert_allclose

from unroom.dsp.ctf import FrameConvolution, acausal_lags, ctf, lag_spectra
from unroom.dsp.stft import Stft

STFT = Stft(16, 4, "hamming")


def complex_noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_ctf_is_what_an_atom_leaves_in_its_own_bin():
    h, n, at = np.random.default_rng(0).normal(size=23), np.arange(16), 40
    lags = ctf(h, STFT)
    for k in range(STFT.bins):
        atom = STFT.window * np.exp(2j * np.pi * k * n / 16) / 4
        heard = np.pad(np.convolve(atom, h), at)
        slow = np.array([np.vdot(atom, heard[at + 4 * lag :][:16]) for lag in range(-5, 12)])
        before = 5 - acausal_lags(STFT)
        assert_allclose(np.pad(lags[k], (before, 17 - before - lags.shape[-1])), slow, atol=1e-12)


def test_frame_convolution_matches_the_definition_and_its_adjoint():
    rng = np.random.default_rng(1)
    lags, S, X = complex_noise(rng, 2, 3, 4, 6), complex_noise(rng, 3, 4, 15), complex_noise(rng, 2, 4, 9)
    slow = np.zeros_like(X)
    for mic, source, k, lag, t in np.ndindex(2, 3, 4, 6, 9):
        slow[mic, k, t] += lags[mic, source, k, lag] * S[source, k, t - lag + acausal_lags(STFT)]
    room = FrameConvolution(lag_spectra(lags, STFT, 15), 9)
    assert_allclose(room.forward(S), slow)
    assert_allclose(np.vdot(room.forward(S), X), np.vdot(S, room.adjoint(X)))
