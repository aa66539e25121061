import numpy as np
import pytest
from numpy.testing import assert_allclose

from unroom.measurement.bayes.envelopes import learn_variances, sum_bands, sum_frames
from unroom.measurement.bayes.filterbank import Filterbank
from unroom.measurement.bayes.noise import Noise
from unroom.measurement.bayes.playback import Playback
from unroom.measurement.estimators.penalties import minimise_by_fista, minimise_squares
from unroom.measurement.excitation.excite import excite
from unroom.measurement.sync.drift import leverage, undo_drift


@pytest.mark.parametrize(("samples", "length"), [(50, 30), (50, 80), (13000, 12000), (13001, 13020)])
def test_playback_is_a_cut_convolution_with_its_adjoint(samples, length):
    rng = np.random.default_rng(0)
    played, a, x = rng.normal(size=(3, samples)), rng.normal(size=(3, 20)), rng.normal(size=length)
    playback = Playback(played, 20, length)
    slow = np.pad(sum(map(np.convolve, played, a)), (0, length))[:length]
    assert_allclose(playback.forward(a), slow, atol=1e-10)
    assert_allclose(playback.forward(a) @ x, np.vdot(a, playback.adjoint(x)))


@pytest.mark.parametrize(("taps", "rate"), [(16, 4000), (801, 8000), (4410, 44100), (9600, 96000)])
def test_filterbank_reconstructs_and_reweighs_symmetrically(taps, rate):
    rng = np.random.default_rng(1)
    bank, (a, b) = Filterbank(taps, rate), rng.normal(size=(2, 2, taps))
    assert_allclose(bank.synthesise(bank.analyse(a)), a, atol=1e-5)
    weights = rng.random(bank.analyse(a).shape)
    assert_allclose(np.vdot(bank.reweigh(a, weights), b), np.vdot(a, bank.reweigh(b, weights)), atol=1e-4)


def test_filterbank_shows_white_noise_at_its_variance_in_every_band():
    bank = Filterbank(8000, 8000)
    power = np.abs(bank.analyse(3 * np.random.default_rng(2).normal(size=(40, 8000)))) ** 2
    assert_allclose(power[..., bank.times > 0].mean((0, 2)), 9, rtol=0.1)


def test_noise_weights_are_symmetric_and_blind_to_offsets_and_gaps():
    rng = np.random.default_rng(3)
    known, (x, y) = rng.random(3000) > 0.1, rng.normal(size=(2, 3000))
    noise = Noise(known, 8000)
    noise.spectrum = rng.uniform(0.1, 10, len(noise.spectrum))
    noise.set_reliability(rng.random(len(noise.reliability)))
    assert_allclose(noise.weigh(x) @ y, x @ noise.weigh(y), rtol=1e-5)
    assert_allclose(noise.weigh(x + 5 + 100 * ~known), noise.weigh(x), atol=1e-4)


def test_neighbourhood_kernels_match_their_definitions():
    values, reaches = np.random.default_rng(4).random((2, 3, 9), np.float32), np.array([0, 2, 20])
    along_time, across_bands = np.zeros((2, 2, 3, 9))
    for n, band, t in np.ndindex(values.shape):
        along_time[n, band, t] = values[n, band, max(t - reaches[band], 0) : t + reaches[band] + 1].sum()
        across_bands[n, band, t] = values[n, max(band - 1, 0) : band + 2, t].sum()
    assert_allclose(sum_frames(values, reaches), along_time, rtol=1e-5)
    assert_allclose(sum_bands(values, 1), across_bands, rtol=1e-5)


def test_a_decay_is_followed_below_the_error():
    truth = np.ones((3, 4, 1)) * np.exp(-np.linspace(0, 9, 2000))
    error = np.full(truth.shape, np.exp(-5), np.float32)
    power = ((truth + error) * np.random.default_rng(5).exponential(size=truth.shape)).astype(np.float32)
    learned = learn_variances(power, error, np.ones(4), 0.1)
    assert np.abs(10 * np.log10(learned / truth))[:, 1:3, 50:1700].mean() < 1


def test_drift_is_undone_up_to_half_the_rate():
    times, cycles = np.arange(30000), np.array([[0.01], [0.49]])
    drifted = np.cos(2 * np.pi * cycles * times / (1 + 2e-4)).astype(np.float32)
    assert_allclose(
        undo_drift(drifted, 2e-4, 9000, 20000), np.cos(2 * np.pi * cycles * times[9000:20000]), atol=0.01
    )


@pytest.mark.parametrize(
    ("signal", "repeats", "reveals"),
    [
        ("noise", 1, True),
        ("sweep", 1, False),
        ("overlapped-sweep", 1, False),
        ("dirac", 1, False),
        ("sweep", 2, True),
    ],
)
def test_only_a_signal_that_returns_to_a_frequency_reveals_drift(signal, repeats, reveals):
    found = leverage(excite(3, 8000, 0.2, signal=signal, repeats=repeats).samples, 8000)
    assert found > 0.5 if reveals else found < 0.02


def small_problem():
    rng = np.random.default_rng(6)
    playback, rho = Playback(rng.choice([-1.0, 1.0], (2, 24)), 20, 24), 0.85 ** np.arange(20)
    matrix = np.array([playback.forward(tap.reshape(2, 20)) for tap in np.eye(40)]).T
    return playback, matrix, playback.forward(rng.normal(size=(2, 20)) * rho), rho


@pytest.mark.parametrize("weight", [0, 0.3])
def test_conjugate_gradients_reach_the_squared_penalty_s_minimum(weight):
    playback, S, x, rho = small_problem()
    V = np.diag(np.tile(rho**2, 2))
    found = minimise_squares(playback, x, np.ones(24), rho**2, weight, 200)
    assert_allclose(found.ravel(), V @ S.T @ np.linalg.solve(S @ V @ S.T + weight * np.eye(24), x), atol=1e-4)


@pytest.mark.parametrize("sparse_taps", [7, 20])
def test_fista_meets_the_optimality_conditions(sparse_taps):
    playback, S, x, rho = small_problem()
    sparse = np.arange(20) < sparse_taps
    a = minimise_by_fista(playback, x, np.ones(24), rho, sparse, rho, 0.2, 4000)
    slope = (S.T @ (x - S @ a.ravel())).reshape(2, 20) * rho / 0.2
    assert np.any(a[:, sparse] == 0)
    assert_allclose(slope[a != 0], np.where(sparse, np.sign(a), a)[a != 0], atol=0.01)
    assert np.abs(slope[a == 0]).max() <= 1.01
