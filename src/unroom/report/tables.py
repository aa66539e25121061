"""Tables as text, for the terminal and the page alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from unroom.evaluation.room_scores import RoomScore
from unroom.evaluation.scores import Score, mean_score

HEADINGS = {"sdr": "SDR", "isr": "ISR", "sir": "SIR", "sar": "SAR", "si_sdr": "SI-SDR", "estoi": "ESTOI"}
NOTE, VERDICT = "Note", "Verdict"


@dataclass(frozen=True)
class Table:
    """The first `labels` columns, and those headed `NOTE` or `VERDICT`, hold words; the others, figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def holds_words(self, column: int) -> bool:
        return column < self.labels or self.header[column] in (NOTE, VERDICT)

    def without_empty_columns(self) -> "Table":
        kept = [k for k in range(len(self.header)) if k < self.labels or any(row[k] for row in self.rows)]
        rows = [[row[k] for k in kept] for row in self.rows]
        return Table(self.title, [self.header[k] for k in kept], rows, self.labels)

    def split_notes(self) -> tuple["Table", list[str]]:
        """The table without a last column of notes, and each note after its row's labels."""
        if self.header[-1] != NOTE:
            return self, []
        notes = [f"{', '.join(row[: self.labels])}: {row[-1]}" for row in self.rows if row[-1]]
        return Table(self.title, self.header[:-1], [row[:-1] for row in self.rows], self.labels), notes


def figure(value: float | None, decimals: int = 2) -> str:
    return "" if value is None else f"{value:z.{decimals}f}"


def clock(seconds: float) -> str:
    """As in 0:07 or 1:02:03."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def mean_cells(scores: Sequence[Score]) -> list[str]:
    """A cell for each of `HEADINGS`."""
    return [figure(mean_score(scores, key)) for key in HEADINGS]


def score_table(scores: Sequence[Score]) -> Table:
    rows = [[score.reference, score.estimate, *mean_cells([score]), score.note] for score in scores]
    if len(scores) > 1:
        rows.append(["Mean", "", *mean_cells(scores), ""])
    header = ["Reference", "Estimate", *HEADINGS.values(), NOTE]
    return Table("Scores in dB, and ESTOI from 0 to 1", header, rows, labels=2).without_empty_columns()


def room_score_table(scores: Sequence[RoomScore], overall: float, recording: float | None) -> Table:
    rows = [[score.reference, score.estimate, figure(score.rir_snr), score.note] for score in scores]
    rows.append(["All responses", "", figure(overall), ""])
    if recording is not None:
        rows.append(["The recording", "", figure(recording), ""])
    header = ["Reference", "Estimate", "SNR", NOTE]
    return Table("SNR above 100 Hz, in dB", header, rows, labels=2).without_empty_columns()
