"""How a room spreads the power of one STFT coefficient over microphones and later frames."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.dsp.stft import Stft
from unroom.separation.known_room.exact.gaps import ringing
from unroom.solvers.hermitian import invert_packed, pack, trace_weights

MOST_MICS = 4  # the cost grows with their square, and more change the shares little
POOL = 4  # late lags vary slowly, so they are summed in groups of this many frames
EARLY_LAGS = 6  # kept apart, from the strongest one on
TAIL_DB = -45  # reverberation is followed this far down
LOADING = 1e-5  # of each covariance's diagonal, to keep it invertible in single precision


class Spreading:
    """The covariance of the microphones' coefficients, given the variances v of the sources':

        C[t] = sum_j sum_l R_j[l] v_j[t - l],  R_j[l] = c_j[l] c_j[l]^H

    per bin, where c_j is the STFT of source j's RIRs. Matrices are packed and flattened, so C is
    (mic^2, frame, bin). Frames wrap round, and their number is a multiple of POOL.
    """

    def __init__(self, rirs: NDArray, stft: Stft) -> None:
        self.mics = len(rirs)
        self.diagonal = np.arange(self.mics) * (self.mics + 1)
        self.lead = stft.frame // stft.hop // 2 - 1  # lags below zero, since frames overlap
        c = stft.analyse(rirs[..., : ringing(rirs, TAIL_DB)]) * np.float32(np.sqrt(stft.frame))
        R = pack(c[:, None] * c.conj()).reshape(-1, *c.shape[1:])
        energy = R[self.diagonal].sum(0)
        self.gain = energy.sum((0, 1)) / self.mics  # (bin,): of all sources to one microphone
        early = -(-(int(energy.sum(2).argmax(1).max()) + EARLY_LAGS) // POOL) * POOL
        late = max(1, -(-(R.shape[2] - early) // POOL**2)) * POOL**2
        R = np.pad(R, ((0, 0), (0, 0), (0, early + late - R.shape[2]), (0, 0)))
        self.kernels = [np.ascontiguousarray(R[:, :, :early]), pooled(R[:, :, early:], 0)]
        self.shift = early - self.lead + POOL // 2  # frames from a coefficient to its first late group
        twice = trace_weights(self.mics).reshape(-1, 1, 1, 1)
        self.transposed = [np.ascontiguousarray((twice * K).swapaxes(0, 1)) for K in self.kernels]

    def forward(self, v: NDArray) -> NDArray:
        return self._apply(self.kernels, v, -1)

    def adjoint(self, P: NDArray) -> NDArray:
        """q_j[t] = sum_l trace(R_j[l] P[t + l]), (source, frame, bin)."""
        return self._apply(self.transposed, P, 1)

    def _apply(self, kernels: list[NDArray], x: NDArray, direction: int) -> NDArray:
        early, late = kernels
        groups = pooled(x, direction * self.shift)
        coarse = np.zeros((len(late), *groups.shape[1:]), x.dtype)
        add_lagged(coarse, late, groups, direction, 0)
        out = np.repeat(coarse / POOL, POOL, axis=1)
        add_lagged(out, early, x, direction, self.lead)
        return out


def pooled(x: NDArray, shift: int) -> NDArray:
    """Sums over groups of POOL frames of x (..., frame, bin), the first of which starts at `shift`."""
    sums = sum_groups(np.ascontiguousarray(x).reshape(-1, *x.shape[-2:]), shift)
    return sums.reshape(*x.shape[:-2], -1, x.shape[-1])


@kernel
def sum_groups(x: NDArray, shift: int) -> NDArray:
    rows, frames, bins = x.shape
    out = np.zeros((rows, frames // POOL, bins), x.dtype)
    for row in range(rows):
        for t in range(frames):
            total, values = out[row, t // POOL], x[row, (t + shift) % frames]
            for f in range(bins):
                total[f] += values[f]
    return out


@kernel
def add_lagged(out: NDArray, K: NDArray, x: NDArray, direction: int, lead: int) -> None:
    """out[a, t] += sum_b sum_l K[a, b, l] x[b, t + direction (l - lead)], four lags at a time."""
    frames = x.shape[1]
    for t in range(frames):
        for lag in range(0, K.shape[2], 4):
            u = t + direction * (lag - lead)
            t0, t1 = u % frames, (u + direction) % frames
            t2, t3 = (u + 2 * direction) % frames, (u + 3 * direction) % frames
            for b in range(K.shape[1]):
                for a in range(K.shape[0]):
                    for f in range(K.shape[3]):
                        out[a, t, f] += (
                            K[a, b, lag, f] * x[b, t0, f]
                            + K[a, b, lag + 1, f] * x[b, t1, f]
                            + K[a, b, lag + 2, f] * x[b, t2, f]
                            + K[a, b, lag + 3, f] * x[b, t3, f]
                        )


@kernel
def to_precisions(C: NDArray, mics: int, noise: NDArray, error: float, recorded: NDArray) -> None:
    """C <- (C + error diag(C) + noise)^-1 in place, and 0 in the frames that were not recorded."""
    _, frames, bins = C.shape
    packed = np.empty((mics, mics, bins), C.dtype)
    weight = np.float32(1 + error + LOADING)
    for t in range(frames):
        if not recorded[t]:
            C[:, t] = 0
            continue
        for i in range(mics):
            for k in range(mics):
                for f in range(bins):
                    packed[i, k, f] = C[i * mics + k, t, f]
            for f in range(bins):
                packed[i, i, f] = weight * packed[i, i, f] + noise[f]
        invert_packed(packed)
        for i in range(mics):
            for k in range(mics):
                for f in range(bins):
                    C[i * mics + k, t, f] = packed[i, k, f]
