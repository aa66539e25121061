"""The algebra of the local Gaussian model, which `l1-min`, `fr-scm` and `mnmf` share."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.separation.bands import SILENCE
from unroom.solvers.hermitian import invert_in_place

# Added to a covariance's diagonal, as a share of its trace: float32 covariances are no more exact.
LOADING = 1e-6


def explain(X: NDArray, R: NDArray, v: NDArray, noise: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For x ~ N(0, C) with C = sum_j v_j R_j + noise I, in every frame and bin:

        y = C^-1 x,  heard_j = y^H R_j y,  expected_j = trace(C^-1 R_j)

    X is (mic, frame, bin), R (mic, mic, source, bin), v (source, frame, bin) and noise (bin,). The
    log-likelihood's slope in v_j is heard_j - expected_j, and source j's posterior mean is v_j a_j^H y.
    """
    Y, heard, expected = np.empty_like(X), np.empty_like(v, order="C"), np.empty_like(v, order="C")
    real, imag, v = (np.ascontiguousarray(part) for part in (R.real, R.imag, v))
    explain_frames(X, real, imag, v, noise.astype(float) + SILENCE**2, Y, heard, expected)
    return Y, heard, expected


@kernel
def explain_frames(
    X: NDArray,
    R_real: NDArray,
    R_imag: NDArray,
    v: NDArray,
    noise: NDArray,
    Y: NDArray,
    heard: NDArray,
    expected: NDArray,
) -> None:
    mics, frames, bins = X.shape
    real, imag = np.empty((2, mics, mics, bins))
    y_real, y_imag = np.empty((2, mics, bins))
    fit, trace = np.empty((2, bins))
    for t in range(frames):
        real[:], imag[:], y_real[:], y_imag[:], trace[:] = 0, 0, 0, 0, 0
        for i, k, j in np.ndindex(mics, mics, len(v)):
            for f in range(bins):
                real[i, k, f] += v[j, t, f] * R_real[i, k, j, f]
                imag[i, k, f] += v[j, t, f] * R_imag[i, k, j, f]
        for i in range(mics):
            trace += real[i, i]
        for i in range(mics):
            for f in range(bins):
                real[i, i, f] += noise[f] + LOADING * trace[f]
        invert_in_place(real, imag)
        for i, k in np.ndindex(mics, mics):
            for f in range(bins):
                x = X[k, t, f]
                y_real[i, f] += real[i, k, f] * x.real - imag[i, k, f] * x.imag
                y_imag[i, f] += real[i, k, f] * x.imag + imag[i, k, f] * x.real
        for i in range(mics):
            for f in range(bins):
                Y[i, t, f] = complex(y_real[i, f], y_imag[i, f])
        for j in range(len(v)):
            fit[:], trace[:] = 0, 0
            for i, k in np.ndindex(mics, mics):
                for f in range(bins):
                    a, b = R_real[i, k, j, f], R_imag[i, k, j, f]
                    fit[f] += a * (y_real[i, f] * y_real[k, f] + y_imag[i, f] * y_imag[k, f])
                    fit[f] += b * (y_imag[i, f] * y_real[k, f] - y_real[i, f] * y_imag[k, f])
                    trace[f] += a * real[i, k, f] + b * imag[i, k, f]
            for f in range(bins):
                heard[j, t, f], expected[j, t, f] = max(fit[f], 0), max(trace[f], 0)
