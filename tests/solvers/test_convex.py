import numpy as np
from numpy.testing import assert_allclose

from unroom.solvers.linear import conjugate_gradient, largest_eigenvalue
from unroom.solvers.nmf import random_factors, update_factors
from unroom.solvers.proximal import fista, soft_threshold


def positive_definite(rng, count=3, size=6):
    roots = rng.normal(size=(count, size, size))
    return roots @ roots.mT + np.eye(size)


def test_conjugate_gradient_solves_each_problem_of_a_batch():
    rng = np.random.default_rng(0)
    M, b = positive_definite(rng), rng.normal(size=(3, 6, 1))
    b[1] = 0
    x = conjugate_gradient(lambda x: M @ x, b, steps=8, tolerance=1e-12, axis=(1, 2))
    assert_allclose(x, np.linalg.solve(M, b), atol=1e-8)


def test_power_iteration_finds_the_largest_eigenvalue():
    rng = np.random.default_rng(1)
    M = positive_definite(rng)
    found = largest_eigenvalue(lambda x: M @ x, rng.normal(size=(3, 6, 1)), steps=300, axis=(1, 2))
    assert_allclose(found.ravel(), np.linalg.eigvalsh(M)[:, -1], rtol=1e-6)


def test_fista_meets_the_lasso_optimality_conditions():
    rng = np.random.default_rng(2)
    A, y = rng.normal(size=(10, 25)), rng.normal(size=10)
    step = 1 / np.linalg.norm(A, 2) ** 2
    x = fista(lambda x: A.T @ (A @ x - y), soft_threshold, np.zeros(25), step=step, steps=5000)
    slope = A.T @ (y - A @ x)
    assert 0 < np.count_nonzero(x) <= 10
    assert_allclose(slope[x != 0], np.sign(x[x != 0]), atol=1e-5)
    assert np.abs(slope).max() <= 1 + 1e-5


def test_soft_threshold_keeps_the_phase():
    assert_allclose(soft_threshold(np.array([3 + 4j, 0.5j, 0]), 1.0), [2.4 + 3.2j, 0, 0])


def test_nmf_divergence_falls_to_nothing_on_a_low_rank_matrix():
    rng = np.random.default_rng(3)
    P = rng.uniform(0.1, 1, (2, 12, 2)) ** 3 @ rng.uniform(0.1, 1, (2, 2, 15)) ** 3
    W, H = random_factors(P, 3, rng)
    divergences = []
    for _ in range(500):
        W, H = update_factors(P, W, H)
        divergences.append(np.mean(P / (W @ H) - np.log(P / (W @ H)) - 1))
    assert np.all(np.diff(divergences) <= 1e-12)
    assert divergences[-1] < 1e-3
