"""The time of `measure` on takes of four loudspeakers and two microphones at 48 kHz, with 0.3 s responses.

The baseline is the paper's algorithm on the same take and machine: 16 runs of 500 FISTA steps, each a
convolution and its adjoint. It is timed over a few steps and scaled up.
"""

from functools import partial

import numpy as np
from benichoux import SECONDS, make_lab
from common import Material, parser, print_table, timed

from unroom import Audio, excite, measure
from unroom.dsp.convolution import Convolution
from unroom.evaluation.room_scores import rir_snr

RATE = 48000
PAPER_STEPS = 16 * 500


def paper_seconds(played: Audio, take: Audio) -> float:
    convolution = Convolution(played.samples[None], round(SECONDS * RATE), take.length)
    return PAPER_STEPS * timed(lambda: convolution.forward(convolution.adjoint(take.samples[:, None])), 20)[1]


def main() -> None:
    args = parser(__doc__).parse_args()
    lab = make_lab(Material(args.data, RATE), 2, args.seed)
    short, usual = lab.signal(4, 0.45), excite(4, RATE, SECONDS, level=0).samples
    cases = [("0.45 of critical", short, method, True) for method in ("adaptive", "l1-decay", "l2-decay")]
    cases.append(("default signal, own clock", np.pad(usual, ((0, 0), (RATE, RATE))), "adaptive", False))
    rows = []
    for label, signal, method, synchronous in cases:
        played, take = Audio(signal, RATE), Audio(lab.record(signal, 40), RATE)
        room, seconds = timed(
            partial(measure, take, played, SECONDS, method=method, synchronous=synchronous), 2
        )
        score = rir_snr(lab.rirs[..., : room.rirs.shape[-1]], room.rirs, RATE, align=not synchronous)
        rows.append([label, method, score, seconds, paper_seconds(played, take) / seconds])
    print_table("Measuring", ["Take", "Method", "SNR_A", "Seconds", "Times faster than the baseline"], rows)


if __name__ == "__main__":
    main()
