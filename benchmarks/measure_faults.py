"""The accuracy that `measure` states beside the true one, on takes with a fault.

One loudspeaker and one microphone in rooms/meeting of the data folder, or else in a simulated room, with
noise 45 dB down. The truth is the room at the start of the take.
"""

import numpy as np
from common import Material, parser, print_table
from numpy.typing import NDArray
from scipy.signal import lfilter

from unroom import Audio, excite, measure
from unroom.dsp.convolution import convolve
from unroom.evaluation.room_scores import rir_snr
from unroom.evaluation.shoebox import shoebox
from unroom.take import window

RATE, SECONDS, SNR_DB = 16000, 0.4, 45


def main() -> None:
    args = parser(__doc__).parse_args()
    rng = np.random.default_rng(args.seed)
    places = rng.uniform(0.5, [3.5, 4.5, 2.0], (3, 3))
    room = Material(args.data).room("meeting") or shoebox((4, 5, 2.5), 0.3, places[:1], places[1:], RATE)
    here, there = (window(room.rirs[:1, [k]], 0, round(SECONDS * RATE)).astype(float) for k in (0, 1))
    noise, sweep = excite(1, RATE, SECONDS, duration=10), excite(1, RATE, SECONDS, signal="sweep")

    def record(played: NDArray, rirs: NDArray = here) -> NDArray:
        heard = np.pad(convolve(rirs, played).sum(1), ((0, 0), (RATE // 2, RATE // 2)))
        return heard + heard.std() * 10 ** (-SNR_DB / 20) * rng.standard_normal(heard.shape)

    still, swept = record(noise.samples), record(sweep.samples)
    moved = record(noise.samples, 0.9 * here + 0.3 * there)
    level = np.sqrt(lfilter([10 / RATE], [1, 10 / RATE - 1], swept**2))
    takes = {
        "noise": (still, noise),
        "noise, a path that moves": (still + np.linspace(0, 1, still.shape[1]) * (moved - still), noise),
        "noise, one sample dropped": (np.delete(still, 6 * RATE, 1), noise),
        "noise, 256 samples dropped": (np.delete(still, 4 * RATE + np.arange(256), 1), noise),
        "sweep": (swept, sweep),
        "sweep, last 0.1 s lost": (record(sweep.samples[:, : round(1.4 * RATE)]), sweep),
        "sweep, automatic gain": (swept / np.maximum(level / swept.std(), 0.1), sweep),
    }
    rows = []
    for name, (take, played) in takes.items():
        found = measure(Audio(take, RATE), played, SECONDS)
        true = rir_snr(here, found.rirs, RATE, align=True)
        rows.append([name, found.quality.accuracy_db, true, len(found.warnings)])
    print_table("Accuracy in dB", ["Take", "Stated", "True", "Warnings"], rows)


if __name__ == "__main__":
    main()
