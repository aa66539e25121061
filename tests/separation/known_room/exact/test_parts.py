"""The operators and kernels of `adaptive`, each against its slow definition."""

import numpy as np
import pytest
from known_rooms import RATE, heard, random_rirs
from numpy.testing import assert_allclose
from scipy import fft

from unroom.dsp.stft import Stft
from unroom.separation.known_room.exact.circular import CircularMixing, DataStep, regrid
from unroom.separation.known_room.exact.gaps import CircularTake, dropouts
from unroom.separation.known_room.exact.spreading import Spreading, add_lagged, to_precisions
from unroom.separation.known_room.exact.variances import NEIGHBOUR, Variances
from unroom.separation.known_room.stationary import SteadyFit
from unroom.solvers.hermitian import invert_packed, pack, unpack
from unroom.solvers.splitting import reflect
from unroom.take import constant_runs


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def hermitian(rng, size, count):
    roots = complex_normal(rng, count, size, size)
    return (roots @ roots.conj().mT + np.eye(size, dtype=np.float32)).transpose(1, 2, 0)


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_small_inverses_match_numpy(size):
    H = hermitian(np.random.default_rng(size), size, 7)
    slow = np.linalg.inv(H.transpose(2, 0, 1)).transpose(1, 2, 0)
    packed = np.ascontiguousarray(pack(H))
    invert_packed(packed)
    assert_allclose(unpack(packed), slow, atol=1e-5)


@pytest.mark.parametrize("mics, sources", [(1, 2), (2, 3), (3, 3), (4, 2)])
def test_the_data_step_matches_a_dense_solve(mics, sources):
    rng = np.random.default_rng(0)
    mixing = CircularMixing(rng.normal(size=(mics, sources, 9)).astype(np.float32), 600)
    ridge = rng.uniform(0.5, 2, mixing.bins).astype(np.float32)
    X, Y = complex_normal(rng, mics, mixing.bins), complex_normal(rng, sources, mixing.bins)
    data, A = DataStep(mixing, ridge), mixing.spectra.transpose(2, 0, 1)
    normal = A.conj().mT @ A + ridge[:, None, None] * np.eye(sources)
    slow = np.linalg.solve(normal, A.conj().mT @ X.T[..., None] + (ridge * Y).T[..., None])
    assert_allclose(data.fit(Y, X), slow[..., 0].T, atol=1e-4)
    assert_allclose(data.colour(data.whiten(X)), X, atol=1e-3)


def test_missing_samples_take_their_conditional_mean():
    rng = np.random.default_rng(1)
    rirs, x = rng.normal(size=(2, 3, 5)).astype(np.float32), rng.normal(size=(2, 40)).astype(np.float32)
    take = CircularTake(x, rng.random(x.shape) < 0.2, rirs, 1000, Stft(8, 2), 8)
    mixing, missing, known = CircularMixing(rirs, take.length), take.missing.ravel(), take.x[~take.missing]
    ones = np.ones(mixing.bins, np.float32)
    take.fill(0 * take.X, DataStep(mixing, ones), ones, 50)
    A = np.array([mixing.forward(unit.reshape(3, -1)).ravel() for unit in np.eye(3 * take.length)]).T
    C = A @ A.T + np.eye(len(A))
    slow = C[missing][:, ~missing] @ np.linalg.solve(C[~missing][:, ~missing], known)
    assert take.missing[:, 40:].all()
    assert_allclose(take.x[take.missing], slow, atol=1e-3)


@pytest.mark.parametrize("direction", [-1, 1])
def test_lagged_sums_match_their_definition(direction):
    rng = np.random.default_rng(2)
    K, x = rng.random((2, 3, 8, 5), np.float32), rng.random((3, 11, 5), np.float32)
    out = np.zeros((2, 11, 5), np.float32)
    add_lagged(out, K, x, direction, 1)
    shifted = np.array([np.roll(x, -direction * (lag - 1), axis=1) for lag in range(8)])
    assert_allclose(out, np.einsum("ablf,lbtf->atf", K, shifted), rtol=1e-5)


def test_spreading_predicts_the_power_that_the_microphones_hear():
    stft, rirs = Stft(256, 64), random_rirs(2, 1).astype(np.float32)
    envelope = np.repeat(np.arange(64) // 8 == 2, 64)
    bursts = np.random.default_rng(3).normal(size=(200, 1, 4096)) * envelope
    v = np.mean(np.abs(stft.forward(bursts)) ** 2, 0).astype(np.float32)
    found = np.mean([np.abs(stft.forward(heard(burst, rirs))) ** 2 for burst in bursts], 0)
    predicted = Spreading(rirs, stft).forward(v)[[0, 3]]
    error_db = 10 * np.log10(predicted.mean(2)[:, 15:40] / found.mean(2)[:, 15:40])
    assert np.abs(error_db[:, :14]).max() < 1
    assert np.abs(error_db).max() < 6  # pooled late lags make a staircase of this fast decay


def test_spreading_adjoint():
    rng = np.random.default_rng(4)
    spreading = Spreading(random_rirs(3, 2).astype(np.float32), Stft(128, 32))
    v, P = rng.random((2, 96, 65), np.float32), rng.random((9, 96, 65), np.float32)
    # Late lags are pooled on grids that differ by the shift, so only smooth arguments agree exactly.
    v = v[:, :1] + 0 * v
    twice = (2 - np.eye(3)).reshape(9, 1, 1)
    assert_allclose(np.vdot(spreading.forward(v), twice * P), np.vdot(v, spreading.adjoint(P)), rtol=1e-4)


def test_precisions_match_their_definition():
    H, noise = hermitian(np.random.default_rng(5), 3, 8), np.full(4, 0.3, np.float32)
    P = np.ascontiguousarray(pack(H)).reshape(9, 2, 4)
    to_precisions(P, 3, noise, 0.5, np.array([True, False]))
    slow = [np.linalg.inv(M + np.diag(0.5 * M.diagonal() + 0.3)) for M in H.transpose(2, 0, 1)[:4]]
    assert_allclose(unpack(P[:, 0].reshape(3, 3, 4)).transpose(2, 0, 1), slow, atol=1e-4)
    assert not P[:, 1].any()


def test_variances_follow_their_rule():
    rng = np.random.default_rng(6)
    S, q = complex_normal(rng, 2, 6, 5), rng.random((2, 6, 5), np.float32)
    variances = Variances(S, np.full(5, 1e-3, np.float32), RATE, 0, 1)
    sizes = np.abs(S) / np.clip(variances.values * q, 1e-3, 1) ** 0.375
    variances.update(S, q, 0.75)
    slow = (sizes + NEIGHBOUR * (np.roll(sizes, 1, 1) + np.roll(sizes, -1, 1))) / (1 + 2 * NEIGHBOUR)
    assert_allclose(variances.values, slow**2, rtol=1e-4)


def test_a_low_tone_goes_to_the_source_with_its_overtones():
    S = np.full((2, 4, 257), 0.01, np.complex64)
    S[:, :, 12], S[0, :, [24, 36]] = 1, 1
    variances = Variances(S, np.full(257, 0.1, np.float32), RATE, 0, 1)
    variances.update(S, np.ones(S.shape, np.float32), 0)
    assert np.all(variances.values[0, :, 12] > 1.5 * variances.values[1, :, 12])


def test_admm_reaches_the_posterior_mean_while_its_step_changes():
    rng = np.random.default_rng(7)
    y, v = complex_normal(rng, 2, 3, 4), rng.uniform(0.1, 5, (2, 3, 4)).astype(np.float32)
    W, S = y.copy(), y.copy()
    for step in 2 * np.float32(0.99) ** np.arange(100):
        reflect(W, S, v, np.full(4, step, np.float32), 0.99, 1.8)
        S = ((step * y + W) / (step + 1)).astype(np.complex64)  # the fit under f(S) = |S - y|^2
    assert_allclose(S, v / (v + 1) * y, atol=1e-4)


def test_the_steady_fit_finds_the_noise_and_prefers_the_true_room():
    rng, rirs = np.random.default_rng(8), random_rirs(2, 1).astype(np.float32)
    x = heard(rng.normal(size=(1, 4 * RATE)), rirs) + 0.3 * rng.normal(size=(2, 4 * RATE))
    right, wrong = (SteadyFit(x.astype(np.float32), room, RATE) for room in (rirs, rirs[::-1]))
    assert np.median(right.noise) == pytest.approx(0.09, rel=0.2)
    assert right.advantage().mean() > 1 > 0 > wrong.advantage().mean()


def test_regrid_interpolates():
    assert_allclose(regrid(np.array([0, 4, 2]), 5), [0, 2, 4, 3, 2])


def test_circular_mixing_is_the_convolution_where_it_does_not_wrap():
    rng = np.random.default_rng(9)
    rirs, dry = rng.normal(size=(2, 3, 6)), np.pad(rng.normal(size=(3, 20)), ((0, 0), (0, 10)))
    mixing, y = CircularMixing(rirs, 30), rng.normal(size=(2, 30))
    assert_allclose(mixing.forward(dry), heard(dry, rirs), atol=1e-12)
    back = fft.irfft(np.einsum("jif,if->jf", mixing.adjoints, fft.rfft(y)))
    assert_allclose(np.vdot(mixing.forward(dry), y), np.vdot(dry, back))


def test_only_silence_that_cuts_into_sound_is_missing():
    samples = np.array([[0, 0, 0, 1e-3, 1e-3, 1, 1, 0, 0, 0, 1]])
    assert np.flatnonzero(dropouts(samples, samples[0] == 0, 1000)).tolist() == [7, 8, 9]


def test_digital_silence_needs_every_channel_to_hold_still():
    samples = np.array([[1, 2, 2, 2, 3, 3, 0, 0, 0], [1, 0, 0, 0, 3, 3, 0, 1, 0]])
    assert constant_runs(samples, 3).tolist() == [False, True, True, True] + [False] * 5
