"""Samples, from a caller or a file, as finite float32."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unroom.errors import InputError
from unroom.limits import MAX_AMPLITUDE, check_rate


def as_numbers(name: str, values: ArrayLike) -> NDArray:
    """`values` as a real array that is not empty, without a copy where possible."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal lengths. Pad them with zeros to one length.") from None
    if array.dtype.kind not in "iuf":
        hint = "Open a file with .read(path)." if array.ndim == 0 else "Give integers or floats."
        raise InputError(f"{name} holds {array.dtype.name} values, not real numbers. {hint}")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}. Give at least one sample.")
    return array


def as_rate(name: str, rate: float) -> int:
    if not isinstance(rate, Real):
        raise InputError(f"{name} has the sample rate {rate!r}. Give a number of Hz, such as 48000.")
    check_rate(name, rate)
    return int(rate)


def as_float32(array: NDArray) -> NDArray:
    """A contiguous copy. Integers of up to 32 bits are PCM, as in a file: their full scale becomes 1."""
    with np.errstate(over="ignore", invalid="ignore"):  # `check_finite` reports these
        floats = np.array(array, np.float32, order="C")
    if array.dtype.kind != "f" and array.itemsize <= 4:
        floats *= 2.0 ** (1 - 8 * array.itemsize)
        if array.dtype.kind == "u":
            floats -= 1
    return floats


def check_finite(name: str, samples: NDArray, rate: int, start: int = 0) -> None:
    """Refuse NaN, infinity and absurd values in (channel, sample), which begins at sample `start`."""
    if samples.size == 0 or (samples.min() >= -MAX_AMPLITUDE and samples.max() <= MAX_AMPLITUDE):
        return
    bad = ~(np.abs(samples) <= MAX_AMPLITUDE)
    sample = int(bad.any(0).argmax())
    channel = int(bad[:, sample].argmax())
    value = samples[channel, sample]
    fault = "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else f"the value {value:.3g}"
    raise InputError(
        f"{name} holds {fault} in channel {channel + 1} at {(start + sample) / rate:.3f} s, which is not "
        "sound. Export it again, or replace such samples with zeros."
    )
