"""A planner that only scales its input, so that tests of files and flags cost no separation.

`python stand_in.py STOP WORDS...` runs the command with it, and stalls after STOP blocks.
"""

import os
import struct
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from unroom import Audio
from unroom.plan import Plan
from unroom.take import segments

BLOCK = 1000


def make_plan(takes, room, recipe, workers, after_block=lambda count: None):
    """Source k, from 1, is k times the first channel; its image is k times the take."""
    (take,) = takes
    names = room.names if room else ("near", "rest")
    images = dict.fromkeys(names, take.channels) if recipe.images else {}

    def blocks(start):
        for count, piece in enumerate(segments(take, BLOCK, start), 1):
            scaled = [(k + 1) * piece for k in range(len(names))]
            yield [track[:1] for track in scaled] + scaled[: len(images)]
            after_block(count)

    findings = {"first_taps": room.rirs[:, 0, 0].tolist()} if room else {}
    refined = room if recipe.refine else None
    return Plan(
        take, dict.fromkeys(names, 1), blocks, "stand-in", {}, findings, take.warnings, images, refined
    )


@dataclass
class ThreadCounter:
    """Stands in for a batch's job: it reports how many threads it was given, or ends its process."""

    dies: bool = False

    def finished(self):
        return None

    def run(self, workers):
        if self.dies:
            os._exit(9)
        return {"warnings": [workers]}


def write_bwf(path, samples, rate, timecode):
    """A broadcast WAV that starts `timecode` samples after midnight. Returns its bext chunk's contents."""
    Audio(samples, rate).write(path)
    bext = (bytes(338) + struct.pack("<Q", timecode)).ljust(602, b"\0")
    chunks = b"WAVEbext" + struct.pack("<I", len(bext)) + bext + Path(path).read_bytes()[12:]
    Path(path).write_bytes(b"RIFF" + struct.pack("<I", len(chunks)) + chunks)
    return bext


def contents(folder):
    """The bytes of every file below `folder`, but for an interrupted run's hidden ones."""
    files = [path for path in folder.rglob("*") if path.is_file() and ".unroom-partial" not in path.parts]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


if __name__ == "__main__":
    from functools import partial

    from unroom.cli import main
    from unroom.jobs import separate, tracks

    stop = int(sys.argv.pop(1))

    def stall(count):
        if count == stop:
            print("stalled", flush=True)
            time.sleep(600)

    tracks.CHECKPOINT_SECONDS = 0
    separate.make_plan = partial(make_plan, after_block=stall)
    main()
