"""The variational EM of `vem-nmf`. Equation numbers are those of Leglaive, Badeau and Richard (2017).

x_i = sum_j rirs_ij * s_j + noise_i (eqs. 1 to 4),  MDCT(s_j) ~ N(0, W_j H_j) (eq. 5)
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import multiply_bins
from unroom.dsp.mdct import Mdct
from unroom.separation.known_room.exact.circular import CircularMixing, circular_length, in_fours
from unroom.solvers.linear import conjugate_gradient
from unroom.solvers.nmf import update_factors


class MdctMixing:
    """G: the sources' MDCT (source, frame, bin) -> the take (mic, sample).

    The sources are circular and longer than the take, so they may sound before and after it.
    `energies` (mic, source, bin) holds the squared norm of each atom at each microphone.
    """

    def __init__(self, rirs: NDArray, mdct: Mdct, samples: int) -> None:
        self.mdct, self.samples = mdct, samples
        self.length = circular_length(samples, rirs.shape[-1] + mdct.frame, mdct.hop)
        self.mixing = CircularMixing(rirs, self.length)
        self.energies = mdct.filtered_energy(rirs)

    def forward(self, S: NDArray) -> NDArray:
        return self.mixing.forward(self.mdct.inverse(S))[:, : self.samples]

    def adjoint(self, x: NDArray) -> NDArray:
        return self.mdct.forward(
            in_fours(fft.irfft, multiply_bins(self.mixing.adjoints, fft.rfft(x, self.length)))
        )


class Variational:
    """An independent Gaussian (`mean`, `variance`) per coefficient, the factors, and a `noise` (mic, 1).

    Neither step lowers the free energy. The samples outside the take count as hidden variables: that
    keeps each atom's norm the same in every frame.
    """

    def __init__(
        self, A: MdctMixing, mixture: NDArray, mean: NDArray, W: NDArray, H: NDArray, noise: float
    ) -> None:
        self.A, self.mixture, self.mean, self.W, self.H = A, mixture, mean, W, H
        self.noise = np.full((len(mixture), 1), noise, mixture.dtype)
        self.variance = W @ H
        self.residual = mixture - A.forward(mean)

    def expect(self, steps: int) -> None:
        """Move the mean towards the solution of (1 / v + G^T G / noise) mean = G^T x / noise (eqs. 12, 13).

        The variance is the inverse of that matrix's diagonal (eq. 11), and so its preconditioner too.
        """
        A, precision = self.A, 1 / (self.W @ self.H)
        self.variance = 1 / (precision + np.sum(A.energies / self.noise[..., None], 0)[:, None])
        self.mean = self.mean + conjugate_gradient(
            lambda S: precision * S + A.adjoint(A.forward(S) / self.noise),
            A.adjoint(self.residual / self.noise) - precision * self.mean,
            steps=steps,
            precondition=lambda S: self.variance * S,
        )
        self.residual = self.mixture - A.forward(self.mean)

    def maximise(self, steps: int, least_noise: float) -> None:
        """Fit the noise (eq. 16), down to `least_noise`, and take `steps` steps on the factors."""
        self.noise = np.maximum(self.squared_error() / self.A.samples, least_noise)
        power = self.mean**2 + self.variance
        for _ in range(steps):
            self.W, self.H = update_factors(power, self.W, self.H)

    def squared_error(self) -> NDArray:
        """The expectation of |x_i - G_i S|^2, (mic, 1): eq. 15."""
        spread = np.einsum("ijf,jf->i", self.A.energies, self.variance.sum(1))
        return (np.sum(self.residual**2, 1) + spread)[:, None]

    def free_energy(self) -> float:
        """A lower bound on the log-likelihood, up to a constant: eq. 14."""
        v = self.W @ self.H
        fit = self.A.samples * np.log(self.noise) + self.squared_error() / self.noise
        prior = np.log(v / self.variance) + (self.mean**2 + self.variance) / v
        return -float(np.sum(fit, dtype=float) + np.sum(prior, dtype=float)) / 2
