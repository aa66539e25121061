import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from unroom.solvers.mrf import belief_propagation, gibbs
from unroom.solvers.mrf_cut import graph_cut


def energies(labels, evidence, weight):
    cuts = sum(np.abs(np.diff(labels, axis=axis)).sum((-2, -1)) for axis in (-2, -1))
    return weight * cuts - (labels * evidence).sum((-2, -1))


def exhaustive(evidence, weight):
    """The marginals and the least energy."""
    labels = np.array(list(itertools.product([0, 1], repeat=evidence.size))).reshape(-1, *evidence.shape)
    energy = energies(labels, evidence, weight)
    chances = np.exp(energy.min() - energy)
    return np.tensordot(chances / chances.sum(), labels, 1), energy.min()


def cold(evidence):
    return np.ones((len(evidence), 4, evidence.shape[1]))


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (6, 1), (3, 4), (4, 3)])
@pytest.mark.parametrize("weight", [0, 0.4, 1, 3])
def test_the_cut_reaches_the_least_energy(shape, weight):
    for evidence in np.random.default_rng(0).normal(0, 1.5, (10, *shape)):
        found = energies(graph_cut(evidence, weight).astype(int), evidence, weight)
        assert found == pytest.approx(exhaustive(evidence, weight)[1])


@pytest.mark.parametrize(("shape", "tolerance"), [((1, 8), 1e-9), ((8, 1), 1e-9), ((3, 4), 0.025)])
def test_beliefs_are_exact_on_chains_and_close_on_grids(shape, tolerance):
    evidence = np.random.default_rng(1).normal(size=shape)
    beliefs, _ = belief_propagation(evidence, 0.7, cold(evidence), 20)
    assert_allclose(beliefs, exhaustive(evidence, 0.7)[0], atol=tolerance)


def test_a_warm_start_carries_on():
    evidence = np.random.default_rng(2).normal(size=(5, 6))
    _, messages = belief_propagation(evidence, 0.7, cold(evidence), 2)
    at_once, _ = belief_propagation(evidence, 0.7, cold(evidence), 4)
    assert_allclose(belief_propagation(evidence, 0.7, messages, 2)[0], at_once)


def test_gibbs_sampling_finds_the_marginals_and_repeats():
    evidence = np.random.default_rng(3).normal(size=(3, 4))
    one, same, other = (
        gibbs(evidence, 0.8, evidence > 0, 20_000, np.random.default_rng(k))[0] for k in (0, 0, 1)
    )
    assert_allclose(one, exhaustive(evidence, 0.8)[0], atol=0.015)
    assert_array_equal(one, same)
    assert (one != other).any()


def test_overwhelming_evidence_stays_finite():
    evidence = np.array([[1e6, -1e6], [-1e6, 1e6]])
    assert_allclose(belief_propagation(evidence, 1, cold(evidence), 3)[0], np.eye(2), atol=1e-9)
    assert_allclose(gibbs(evidence, 1, evidence < 0, 8, np.random.default_rng(0))[0], np.eye(2), atol=1e-9)
