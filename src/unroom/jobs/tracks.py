"""Write a plan's tracks block by block, resuming where an interrupted run stopped."""

import errno
import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

import numpy as np

from unroom.io.outputs import Outputs
from unroom.io.writing import WavWriter, wav_bytes
from unroom.plan import Plan

CHECKPOINT_SECONDS = 2.0  # of work that an interruption may cost; a shorter job never waits for the disk

Progress = Callable[[float, float], None]


def track_files(plan: Plan) -> dict[str, int]:
    """The channel count of each file, in the order of the plan's blocks."""
    return {
        **{f"{name}.wav": channels for name, channels in plan.sources.items()},
        **{f"images/{name}.wav": channels for name, channels in plan.images.items()},
    }


def write_tracks(plan: Plan, outputs: Outputs, job: str, progress: Progress | None = None) -> int:
    """Stage every track, and return the sample from which it resumed. Equal `job` keys mean equal plans."""
    rate, length = plan.take.rate, plan.take.length
    tracks = {outputs.stage(name): channels for name, channels in track_files(plan).items()}
    sizes = {path: path.stat().st_size if path.exists() else 0 for path in tracks}
    start = outputs.resume(job)
    if start >= length or any(sizes[path] < wav_bytes(rate, tracks[path], length, start) for path in tracks):
        start = outputs.resume("")
    _check_space(outputs, sum(wav_bytes(rate, tracks[path], length, length) - sizes[path] for path in tracks))
    with ExitStack() as stack:
        writers = [
            stack.enter_context(closing(WavWriter(path, rate, channels, length, start)))
            for path, channels in tracks.items()
        ]
        position, saved_at = start, time.monotonic()
        for block in plan.blocks(start):
            for writer, samples in zip(writers, block, strict=True):
                if not np.isfinite(samples).all():
                    raise FloatingPointError(f"{plan.method} gave NaN after {position / rate:.1f} s.")
                writer.write(samples)
            position += block[0].shape[1]
            if position < length and time.monotonic() - saved_at >= CHECKPOINT_SECONDS:
                for writer in writers:
                    writer.sync()
                outputs.checkpoint(job, position)
                saved_at = time.monotonic()
            if progress:
                progress(position, length)
        for writer in writers:
            writer.finish()
    return start


def _check_space(outputs: Outputs, needed: int) -> None:
    disk = shutil.disk_usage(outputs.staging)
    if disk.total and needed > disk.free:  # some network file systems report zeros
        cause = f"The tracks need {needed / 1e6:,.1f} MB, but the disk has {disk.free / 1e6:,.1f} MB free"
        raise OSError(errno.ENOSPC, cause, str(outputs.folder))
