import numpy as np
import pytest
from numpy.testing import assert_allclose

from unroom.dsp.mdct import Mdct


def atoms(frame, frames):
    """By the definition: (frame, bin, sample)."""
    hop, n = frame // 2, np.arange(frame)
    first = np.sqrt(2 / hop) * np.sin(np.pi * (n + 0.5) / frame)
    first = first * np.cos(np.pi / hop * np.outer(np.arange(hop) + 0.5, n + 0.5 + hop / 2))
    first = np.pad(first, ((0, 0), (0, (frames - 2) * hop)))
    return np.array([np.roll(first, t * hop, -1) for t in range(frames)])


@pytest.mark.parametrize("frame", [4, 12, 32])
def test_matches_the_definition_and_is_orthonormal(frame):
    rng, mdct, basis = np.random.default_rng(0), Mdct(frame), atoms(frame, 5)
    x, S = rng.normal(size=(3, basis.shape[-1])), rng.normal(size=(3, 5, frame // 2))
    assert_allclose(mdct.forward(x), np.einsum("tkn,jn->jtk", basis, x), atol=1e-12)
    assert_allclose(mdct.inverse(mdct.forward(x)), x, atol=1e-12)
    assert_allclose(np.vdot(mdct.forward(x), S), np.vdot(x, mdct.inverse(S)))


@pytest.mark.parametrize("taps", [1, 7, 50])
def test_filtered_energy_is_that_of_each_atom(taps):
    filters = np.random.default_rng(1).normal(size=(2, taps))
    slow = [[np.sum(np.convolve(atom, h) ** 2) for atom in atoms(16, 2)[0]] for h in filters]
    assert_allclose(Mdct(16).filtered_energy(filters), slow)
