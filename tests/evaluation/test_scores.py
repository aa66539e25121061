import numpy as np
import pytest
from mir_eval import separation as oracle
from numpy.testing import assert_allclose
from scipy.linalg import convolution_matrix

from unroom import Audio, InputError, evaluate
from unroom.dsp.convolution import convolve
from unroom.dsp.resample import resample
from unroom.evaluation.projection import correlate, explained_energy
from unroom.evaluation.scores import mean_score
from unroom.evaluation.voices import voices

pytestmark = pytest.mark.filterwarnings("ignore:.*mir_eval:FutureWarning")


def speech(count, length=9000):
    return voices(count)[:, 8000 : 8000 + length].astype(float)


def spoiled(truth, error=1.0, seed=0):
    """With crosstalk, an echo and noise, and rounded as a file would be."""
    noise = np.random.default_rng(seed).normal(size=truth.shape) * truth.std()
    faults = 0.2 * np.roll(truth, 1, 0) + 0.3 * np.roll(truth, 7, -1) + 0.05 * noise
    return (truth + error * faults).astype(np.float32).astype(float)


def figures(scores, *keys):
    return [[getattr(score, key) for score in scores] for key in keys]


def test_correlations_match_their_definition_across_blocks():
    rng = np.random.default_rng(0)
    x, y = (Audio(rng.normal(size=(rows, 2100)), 8000) for rows in (2, 3))
    auto, cross, energy = correlate([x], [y], 2000, taps=4)
    a, b = (track.samples[:, :2000].astype(float) for track in (x, y))
    for lag in range(4):
        assert_allclose(auto[lag], a[:, : 2000 - lag] @ a[:, lag:].T, atol=1e-9)
        assert_allclose(cross[lag], a[:, : 2000 - lag] @ b[:, lag:].T, atol=1e-9)
    assert_allclose(energy, (b**2).sum(1))


@pytest.mark.parametrize("taps", [5, 12])
def test_explained_energy_matches_least_squares(taps):
    rng = np.random.default_rng(1)
    x, y = (Audio(rng.normal(size=(rows, 80)).cumsum(1), 8000) for rows in (3, 2))
    auto, cross, _ = correlate([x], [y], 80, taps)
    delayed = np.hstack([convolution_matrix(row.astype(float), taps) for row in x.samples])
    weights = np.linalg.lstsq(delayed, y.segment(0, 79 + taps).T.astype(float))[0]
    assert_allclose(explained_energy(auto, cross), ((delayed @ weights) ** 2).sum(0), rtol=1e-9)


@pytest.mark.parametrize(("error", "rate"), [(1, 16000), (1e-3, 16000), (1, 44100)])
def test_sources_match_mir_eval(error, rate):
    truth = resample(speech(2), 16000, rate).astype(np.float32).astype(float)
    found = spoiled(truth, error)
    expected = oracle.bss_eval_sources(truth, found, compute_permutation=False)[:3]
    assert_allclose(figures(evaluate(truth, found), "sdr", "sir", "sar"), expected, atol=0.01)


def test_images_match_mir_eval():
    rirs = np.random.default_rng(2).normal(size=(2, 2, 1500)) * np.exp(-np.arange(1500) / 300)
    truth = convolve(speech(2)[:, None], rirs).astype(np.float32).astype(float)
    found = spoiled(truth)
    expected = oracle.bss_eval_images(truth.mT, found.mT, compute_permutation=False)[:4]
    assert_allclose(figures(evaluate(truth, found), "sdr", "isr", "sir", "sar"), expected, atol=0.01)


def test_the_best_pairing_is_found_unless_it_is_fixed():
    truth = speech(3)
    found = dict(zip("cab", spoiled(truth)[[2, 0, 1]], strict=True))
    scores = evaluate(truth, found)
    assert [score.estimate for score in scores] == ["a", "b", "c"]
    assert mean_score(scores) > 10 > 0 > mean_score(evaluate(truth, found, permute=False))


def test_si_sdr_forgives_a_gain_but_no_delay():
    rng = np.random.default_rng(3)
    truth, noise = np.linalg.qr(rng.normal(size=(5000, 2)))[0].T
    assert evaluate(truth, -7 * (truth + 0.1 * noise))[0].si_sdr == pytest.approx(20, abs=1e-4)
    (late,) = evaluate(truth, np.roll(truth, 3))
    assert late.si_sdr < -20 < 20 < late.sdr
    assert late.sir is None


@pytest.mark.parametrize("gain", [1e-6, 32768])
def test_scores_do_not_depend_on_the_level(gain):
    truth = speech(2)
    found = spoiled(truth)
    usual, scaled = (figures(evaluate(g * truth, g * found), "sdr", "sir", "si_sdr") for g in (1, gain))
    assert_allclose(scaled, usual, atol=1e-3)


def test_a_silent_reference_is_reported_and_leaves_the_rest_alone():
    truth = speech(2)
    found = spoiled(truth)
    first, silent, last = evaluate([truth[0], 0 * truth[0], truth[1]], [0.01 * found.sum(0), *found])
    assert (silent.sdr, silent.estimate, silent.note) == (None, "1", "the reference is silent")
    assert_allclose(figures([first, last], "sdr", "sir"), figures(evaluate(truth, found), "sdr", "sir"))


def test_a_silent_estimate_is_reported():
    truth = speech(2)
    scores = evaluate(truth, [0 * truth[0], spoiled(truth)[0]])
    assert scores[0].sdr > 10
    assert (scores[1].sdr, scores[1].note) == (None, "the estimate is silent")


@pytest.mark.parametrize("gains", [(1, 1), (1, 0.3), (1, 0)])
def test_panned_images_score_as_their_sources_do(gains):
    """Their channels are copies of each other, so the normal equations are singular."""
    truth = speech(2)
    found = spoiled(truth)
    panned = evaluate(*(tracks[:, None] * np.array(gains)[:, None] for tracks in (truth, found)))
    mono = evaluate(truth, found, images=True)
    assert_allclose(figures(panned, "sdr", "isr"), figures(mono, "sdr", "isr"), atol=0.1)


def test_a_perfect_estimate_has_finite_scores():
    truth = speech(2)
    assert np.all(
        (np.array(figures(evaluate(truth, truth), "sdr", "sir", "sar", "si_sdr")) - 125) ** 2 <= 25**2
    )


def test_estimates_are_cut_or_padded_to_the_references():
    truth = np.random.default_rng(4).normal(size=8000)
    assert evaluate(truth, np.r_[truth, np.ones(500)])[0].si_sdr > 100
    assert evaluate(truth, truth[:4000])[0].si_sdr == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize(
    ("references", "estimates", "message"),
    [
        (np.ones((2, 99)), np.ones((1, 99)), "2 references and 1 estimates"),
        (np.ones((1, 99)), np.ones((1, 2, 99)), "2 channels"),
        ([Audio(np.ones(99), 8000)], [Audio(np.ones(99), 16000)], "16000 Hz"),
        (np.ones(99), np.full(99, np.nan), "NaN"),
        (np.ones((9000, 2)), np.ones((9000, 2)), "transpose"),
        ("truth.wav", "found.wav", r"\.read"),
    ],
)
def test_tracks_that_cannot_be_compared_are_refused(references, estimates, message):
    with pytest.raises(InputError, match=message):
        evaluate(references, estimates)
