"""`unroom stream`: the near talker of raw samples, in a pipe."""

import sys
from typing import Annotated, Literal

from cyclopts import Parameter

from unroom.cli.common import warn
from unroom.errors import InputError
from unroom.jobs.recipe import parse_settings

READ_BYTES = 1 << 15  # at most: a read returns as soon as anything has arrived
DTYPES = {"f32le": "<f4", "s16le": "<i2"}


def stream(
    *,
    rate: int,
    channels: int,
    format: Literal["f32le", "s16le"],
    primary: int | None = None,
    method: str | None = None,
    settings: Annotated[tuple[str, ...], Parameter(name="--set")] = (),
) -> None:
    """Keep the near talker of raw samples, from stdin to stdout.

    The output has the input's channels, format and sample count, and is aligned with it. It is
    written at most 64 ms behind. Example:

    ```
    arecord -t raw -f S16_LE -r 16000 -c 2 |
        unroom stream --rate 16000 --channels 2 --format s16le > near.raw
    ```

    Parameters
    ----------
    rate
        The sample rate in Hz.
    channels
        The number of interleaved channels, two or more.
    format
        Little-endian 32-bit floats or 16-bit integers.
    primary
        The channel that the talker is close to, counted from 1. The default is to find it.
    method
        Another method than the default. An unknown name lists them all.
    settings
        An option of the method, as `key=value`; may be repeated.
    """
    import numpy as np

    from unroom.separation.near.stream import NearStream

    near = NearStream(rate, channels, method=method, settings=parse_settings(settings), primary=primary)
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise InputError("This command reads and writes raw samples, not a terminal. Put it in a pipe.")
    dtype = np.dtype(DTYPES[format])
    width = channels * dtype.itemsize
    said: set[str] = set()

    def write(samples: np.ndarray) -> None:
        if dtype.kind == "i":
            samples = np.clip(np.rint(samples * 32768), -32768, 32767)
        sys.stdout.buffer.write(samples.T.astype(dtype).tobytes())
        sys.stdout.buffer.flush()

    def report() -> None:
        warn(fresh := [warning for warning in near.warnings if warning not in said])
        said.update(fresh)

    held, unchecked = b"", 0
    while data := sys.stdin.buffer.read1(READ_BYTES):  # type: ignore[union-attr]
        held += data
        count = len(held) // width
        write(near.process(np.frombuffer(held, dtype, count * channels).reshape(count, channels).T))
        held, unchecked = held[count * width :], unchecked + count
        if unchecked >= rate:
            report()
            unchecked = 0
    write(near.flush())
    report()
    if held:
        warn([f"The last {len(held)} bytes make no whole frame. Check --channels and --format."])
