"""The two SNRs of Benichoux et al. (2014), in dB and, as there, above 100 Hz."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import Convolution
from unroom.evaluation.scores import decibels

LOWEST_HZ = 100  # loudspeakers give little below it, and rooms rumble


def rir_snr(truth: NDArray, estimate: NDArray, rate: int, *, align: bool = False) -> float:
    """SNR_A = |A|^2 / |estimate - A|^2 (eq. 22) of responses (..., tap); the shorter is padded.

    `align` forgives one delay and one gain, common to every path: a take on an unsynchronised
    recorder determines neither.
    """
    size = fft.next_fast_len(truth.shape[-1] + estimate.shape[-1], real=True)
    wanted, found = high_band(truth, size, rate), high_band(estimate, size, rate)
    if align and found.any():
        cross = (wanted * found.conj()).reshape(-1, wanted.shape[-1]).sum(0)
        found = found * np.exp(-2j * np.pi * fft.rfftfreq(size) * peak_lag(cross, size))
        found *= np.vdot(found, wanted).real / np.vdot(found, found).real
    return snr(wanted, found)


def recording_snr(rirs: NDArray, played: NDArray, recording: NDArray, rate: int) -> float:
    """SNR_X = |A * S|^2 / |X - A * S|^2 (eq. 23), over the length of the recording.

    `rirs` is (mic, source, tap), `played` (source, sample) and `recording` (mic, sample), on one clock.
    """
    length = recording.shape[-1]
    clean = Convolution(rirs.astype(float), played.shape[-1], length).forward(played.astype(float))
    return snr(high_band(clean, length, rate), high_band(recording, length, rate))


def snr(truth: NDArray, estimate: NDArray) -> float:
    """Plain SNR, which forgives nothing."""
    error = truth - estimate
    return float(decibels(np.sum(np.abs(truth) ** 2, dtype=float), np.sum(np.abs(error) ** 2, dtype=float)))


def high_band(signals: NDArray, size: int, rate: int) -> NDArray:
    return fft.rfft(signals.astype(float), size) * (fft.rfftfreq(size, 1 / rate) > LOWEST_HZ)


def peak_lag(cross: NDArray, size: int) -> float:
    """Where the correlation with the spectrum `cross` is largest in magnitude, in samples and fractions."""
    from scipy.optimize import minimize_scalar

    fine = 4  # a grid this much finer than the samples cannot mistake one lobe for its neighbour
    peak = (np.argmax(np.abs(fft.irfft(cross, fine * size))) / fine + size / 2) % size - size / 2
    turns = 2j * np.pi * fft.rfftfreq(size)
    offset = minimize_scalar(
        lambda shift: -abs((cross @ np.exp(turns * (peak + shift))).real), bounds=(-1 / fine, 1 / fine)
    )
    return float(peak + offset.x)
