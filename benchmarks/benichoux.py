"""The experiments of Benichoux, Simon, Vincent and Gribonval (2014): tables II to IV, figures 4 to 6, the
effect of silence in the signal, and a comparison of the signals under field conditions.

The room is rooms/meeting of the data folder, or else a simulated one like theirs: 4 x 5 x 2.5 m with an RT60
of 0.38 s. Responses are 0.3 s long. The noise is fixed, 18 dB under a Bernoulli take as in the paper.
"""

from dataclasses import dataclass

import numpy as np
from common import Material, parser, print_table
from numpy.typing import NDArray
from scipy import fft

from unroom import Audio, InputError, excite, measure
from unroom.dsp.convolution import convolve
from unroom.evaluation.room_scores import recording_snr, rir_snr
from unroom.evaluation.shoebox import shoebox
from unroom.measurement.acoustics import reverberation_time
from unroom.measurement.excitation.signals import SIGNALS

SECONDS, SNR_DB = 0.3, 18
LIMIT = {"weight": 0, "steps": 8000}  # the paper's lambda -> 0, and its 16 runs of 500 steps
PUBLISHED_PENALTIES = {"l1-decay": 15.0, "l2-decay": 15.8, "l1": 12.4, "l2": 0.0, "hybrid": 4.5, "cut": 12.0}


@dataclass(frozen=True)
class Lab:
    rirs: NDArray  # (mic, loudspeaker, tap), longer than what is estimated
    material: Material
    seed: int

    @property
    def rate(self) -> int:
        return self.material.rate

    @property
    def rt60(self) -> float:
        return reverberation_time(self.rirs, self.rate) or SECONDS

    def signal(self, speakers: int, ratio: float, name: str = "bernoulli") -> NDArray:
        """At full scale, and `ratio` times the critical duration long."""
        seconds = ratio * speakers * SECONDS
        if name == "speech":
            speech = self.material.speech(speakers, seconds, np.random.default_rng(self.seed))
            return speech / np.abs(speech).max()
        duration = None if name == "mls" else seconds
        repeats = 4 if name == "mls" else 1
        played = excite(
            speakers,
            self.rate,
            SECONDS,
            signal=name,
            duration=duration,
            repeats=repeats,
            level=0,
            seed=self.seed,
        )
        return played.samples[:, : round(seconds * self.rate)]

    def record(self, played: NDArray, snr_db: float = SNR_DB) -> NDArray:
        """As long as `played`, with noise `snr_db` under a full-scale Bernoulli take."""
        rirs = self.rirs[:, : len(played)]
        heard = convolve(rirs, played).sum(1)[:, : played.shape[1]]
        noise = np.sqrt(np.sum(rirs**2) / len(rirs)) * 10 ** (-snr_db / 20)
        return heard + noise * np.random.default_rng(self.seed + 1).standard_normal(heard.shape)

    def score(self, played: NDArray, method: str, snr_db: float = SNR_DB, **settings: float) -> float | None:
        """SNR_A of that method, or None if the take is refused."""
        take, signal = Audio(self.record(played, snr_db), self.rate), Audio(played, self.rate)
        if method in ("l1-decay", "l2-decay", "hybrid"):
            settings = {"rt60": self.rt60, **settings}
        try:
            room = measure(take, signal, SECONDS, method=method, settings=settings, synchronous=True)
        except InputError:
            return None
        return rir_snr(self.rirs[:, : len(played), : room.rirs.shape[-1]], room.rirs, self.rate)


def averaging(lab: Lab) -> None:
    def score(repeats: int) -> float:
        played = excite(1, lab.rate, 1.0, signal="linear-sweep", duration=3, repeats=repeats, level=0)
        return lab.score(played.samples, "division")

    published = {1: 26.8, 5: 28.7, 10: 32.7, 15: 38.5, 20: None}
    rows = [[repeats, paper, score(repeats)] for repeats, paper in published.items()]
    print_table(
        "Table II: averaging sweeps, SNR_A", ["Repeats", "Paper, against its 20", "Against the truth"], rows
    )


def signals(lab: Lab) -> None:
    published = {
        "speech": (16.2, 16.4),
        "uniform": (17.1, 18.2),
        "bernoulli": (18.2, 22.2),
        "mls": (18.3, 22.1),
    }
    rows = []
    for name, (paper_x, paper_a) in published.items():
        played = lab.signal(2, 2, name)
        # The paper's SNR_X barely follows the RMS, so its noise was not fixed: take its SNR_X.
        snr_db = SNR_DB + paper_x - recording_snr(lab.rirs[:, :2], played, lab.record(played), lab.rate)
        scores = lab.score(played, "l2", snr_db, **LIMIT), lab.score(played, "adaptive", snr_db)
        rows.append([name, 10 * np.log10(np.mean(played**2)), paper_x, paper_a, *scores])
    header = ["Signal", "RMS", "SNR_X", "Paper SNR_A", "SNR_A, l2", "SNR_A, adaptive"]
    print_table("Table III: two loudspeakers, twice the critical duration", header, rows)


def silence(lab: Lab) -> None:
    rows = []
    for share in (0.0, 0.25, 0.55):
        played = lab.signal(4, 0.45)
        played[:, round((1 - share) * played.shape[1]) :] = 0
        snr_x = recording_snr(lab.rirs, played, lab.record(played), lab.rate)
        rows.append([share, snr_x, lab.score(played, "l1-decay", **LIMIT), lab.score(played, "adaptive")])
    header = ["Silent share", "SNR_X", "SNR_A, l1-decay", "SNR_A, adaptive"]
    print_table("Silence at the end of the signal, 0.45 of the critical duration", header, rows)


def penalties(lab: Lab) -> None:
    played = lab.signal(4, 0.45)
    rows = [
        [
            method,
            paper,
            lab.score(played, method, **LIMIT),
            lab.score(played, method),
            lab.score(played, method, 40),
        ]
        for method, paper in PUBLISHED_PENALTIES.items()
    ]
    rows.append(["adaptive", None, None, lab.score(played, "adaptive"), lab.score(played, "adaptive", 40)])
    header = ["Method", "Paper", "Lambda -> 0", "Default lambda", "Default lambda, noise 40 dB down"]
    print_table("Table IV: 0.45 of the critical duration, SNR_A", header, rows)


def wrong_decay(lab: Lab) -> None:
    played, methods = lab.signal(4, 0.45), ("l1-decay", "l2-decay", "hybrid")
    rows = [
        [rt60, *(lab.score(played, m, rt60=rt60) for m in methods)]
        for rt60 in (0.05, 0.15, 0.25, 0.4, 0.6, 1.0)
    ]
    print_table(f"Figure 4: the RT60 assumed, where it is {lab.rt60:.2f} s, SNR_A", ["RT60", *methods], rows)


def duration(lab: Lab) -> None:
    methods, ratios = ("l2", "cut", "l1-decay"), (0.25, 0.35, 0.45, 0.6, 0.8, 1.0)
    for title, names, snr_db, settings in (
        ("lambda -> 0", methods, SNR_DB, LIMIT),
        ("lambda -> 0, noise 40 dB down", methods, 40, LIMIT),
        ("default lambda", (*methods, "adaptive"), SNR_DB, {}),
    ):
        rows = [[r, *(lab.score(lab.signal(4, r), m, snr_db, **settings) for m in names)] for r in ratios]
        print_table(
            f"Figure 5: the take's length, {title}, SNR_A", ["Over the critical duration", *names], rows
        )


def lagrangian(lab: Lab) -> None:
    ratios = (0.25, 0.45, 0.9)
    rows = [
        [f"{chosen['weight']:g}", *(lab.score(lab.signal(4, r), "l1-decay", **chosen) for r in ratios)]
        for chosen in (LIMIT, *({"weight": weight} for weight in (0.1, 1, 3, 10, 100)))
    ]
    print_table(
        "Figure 6: lambda for l1-decay, SNR_A", ["Over the default", *(f"T = {r}" for r in ratios)], rows
    )


def field(lab: Lab) -> None:
    """Every signal for 3 s at -18 dBFS RMS if its peaks allow, with distortion, drift and pink noise."""
    rows, rng = [], np.random.default_rng(lab.seed)
    for name in SIGNALS:
        full = excite(4, lab.rate, SECONDS, signal=name, duration=3, level=0, seed=lab.seed).samples
        played = Audio(full * min(1, 10 ** (-18 / 20) / full.std()), lab.rate)
        driven = played.samples + 0.1 * played.samples**2 - 0.1 * played.samples**3
        heard = np.pad(convolve(lab.rirs, driven).sum(1), ((0, 0), (lab.rate, lab.rate)))
        size = round(heard.shape[1] * (1 + 60e-6))
        rumble = 1 / np.sqrt(fft.rfftfreq(size, 1 / lab.rate) + 20)
        noise = fft.irfft(rumble * fft.rfft(rng.standard_normal((len(heard), size))), size)
        take = fft.irfft(fft.rfft(heard), size) + 0.01 * np.linalg.norm(lab.rirs[0]) * noise / noise.std()
        try:
            room = measure(Audio(take, lab.rate), played, SECONDS)
        except InputError:
            rows.append([name, "refused", None])
            continue
        truth = lab.rirs[..., : room.rirs.shape[-1]]
        rows.append([name, rir_snr(truth, room.rirs, lab.rate, align=True), room.quality.accuracy_db])
    print_table("Beyond the paper: signals in the field", ["Signal", "SNR_A", "As estimated"], rows)


EXPERIMENTS = {
    experiment.__name__: experiment
    for experiment in (averaging, signals, silence, penalties, wrong_decay, duration, lagrangian, field)
}


def make_lab(material: Material, mics: int, seed: int) -> Lab:
    room = material.room("meeting")
    if room is None:
        places = np.random.default_rng(seed).uniform(0.5, [3.5, 4.5, 2.0], (mics + 4, 3))
        room = shoebox((4, 5, 2.5), 0.38, places[:mics], places[mics:], material.rate)
    return Lab(room.rirs[:mics, :4].astype(float), material, seed)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--rate", type=int, default=16000, help="the paper's is 44100")
    options.add_argument("--mics", type=int, default=1, help="the paper has 10")
    options.add_argument("--only", choices=EXPERIMENTS, nargs="+", default=list(EXPERIMENTS))
    args = options.parse_args()
    lab = make_lab(Material(args.data, args.rate), args.mics, args.seed)
    for name in args.only:
        EXPERIMENTS[name](lab)


if __name__ == "__main__":
    main()
