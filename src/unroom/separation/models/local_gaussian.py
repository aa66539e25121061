"""The algebra of the local Gaussian model, which `l1-min`, `fr-scm` and `mnmf` share."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.solvers.hermitian import invert_packed, pack

# Added to a covariance's diagonal, as a share of its trace: float32 covariances are no more exact.
LOADING = 1e-6
# Keeps digital silence finite, 120 dB under a take whose RMS is 1.
SILENCE = 1e-6


def explain(X: NDArray, R: NDArray, v: NDArray, noise: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For x ~ N(0, C) with C = sum_j v_j R_j + noise I, in every frame and bin:

        y = C^-1 x,  heard_j = y^H R_j y,  expected_j = trace(C^-1 R_j)

    X is (mic, frame, bin), R (mic, mic, source, bin), v (source, frame, bin) and noise (bin,). The
    log-likelihood's slope in v_j is heard_j - expected_j, and source j's posterior mean is v_j a_j^H y.
    """
    Y, heard, expected = np.empty_like(X), np.empty_like(v, order="C"), np.empty_like(v, order="C")
    packed, v = np.ascontiguousarray(pack(R)), np.ascontiguousarray(v)
    explain_frames(X, packed, v, noise.astype(float) + SILENCE**2, Y, heard, expected)
    return Y, heard, expected


@kernel
def explain_frames(
    X: NDArray, R: NDArray, v: NDArray, noise: NDArray, Y: NDArray, heard: NDArray, expected: NDArray
) -> None:
    """Fills Y, heard and expected. R, C and y y^H are packed."""
    mics, frames, bins = X.shape
    C, outer = np.empty((mics, mics, bins)), np.empty((mics, mics, bins))
    y_real, y_imag = np.empty((2, mics, bins))
    fit, trace = np.empty((2, bins))
    for t in range(frames):
        C[:], y_real[:], y_imag[:], trace[:] = 0, 0, 0, 0
        for i, k, j in np.ndindex(mics, mics, len(v)):
            for f in range(bins):
                C[i, k, f] += v[j, t, f] * R[i, k, j, f]
        for i in range(mics):
            trace += C[i, i]
        for i in range(mics):
            for f in range(bins):
                C[i, i, f] += noise[f] + LOADING * trace[f]
        invert_packed(C)
        for i, k in np.ndindex(mics, mics):
            real, imag, sign = C[min(i, k), max(i, k)], C[max(i, k), min(i, k)], float(np.sign(k - i))
            for f in range(bins):
                x = X[k, t, f]
                y_real[i, f] += real[f] * x.real - sign * imag[f] * x.imag
                y_imag[i, f] += real[f] * x.imag + sign * imag[f] * x.real
        for i in range(mics):
            for f in range(bins):
                Y[i, t, f] = complex(y_real[i, f], y_imag[i, f])
        for i, k in np.ndindex(mics, mics):
            if i <= k:
                for f in range(bins):
                    outer[i, k, f] = y_real[i, f] * y_real[k, f] + y_imag[i, f] * y_imag[k, f]
            else:
                for f in range(bins):
                    outer[i, k, f] = y_real[i, f] * y_imag[k, f] - y_imag[i, f] * y_real[k, f]
        for j in range(len(v)):
            fit[:], trace[:] = 0, 0
            for i, k in np.ndindex(mics, mics):
                weight = 1.0 if i == k else 2.0  # as in `trace_weights`
                for f in range(bins):
                    fit[f] += weight * R[i, k, j, f] * outer[i, k, f]
                    trace[f] += weight * R[i, k, j, f] * C[i, k, f]
            for f in range(bins):
                heard[j, t, f], expected[j, t, f] = max(fit[f], 0), max(trace[f], 0)
