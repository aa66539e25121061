"""`unroom excite`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from unroom.cli.common import say

if TYPE_CHECKING:
    from unroom.audio import Audio


@dataclass(frozen=True)
class Signal:
    """What to play.

    Parameters
    ----------
    signal
        noise (the default), bernoulli, uniform, mls, dirac, sweep, linear-sweep, overlapped-sweep or
        overlapped-linear-sweep.
    duration
        Seconds of one repeat. Noise lasts 2.5 times the critical duration by default, and 3 s at least.
    repeats
        How many times the signal is played. The default is once.
    level
        The peak in dB below full scale. The default is -12.
    seed
        Another number gives another noise.
    """

    signal: str | None = None
    duration: float | None = None
    repeats: int | None = None
    level: float | None = None
    seed: int | None = None

    def make(self, speakers: int, rate: int, rir_length: float) -> "Audio":
        from unroom.measurement.excitation.excite import excite

        chosen = {key: value for key, value in asdict(self).items() if value is not None}
        return excite(speakers, rate, rir_length, **chosen)


SignalFlags = Annotated[Signal, Parameter(name="*", show_default=False)]
DEFAULT_SIGNAL = Signal()


def excite(
    *,
    speakers: int,
    rate: int = 48000,
    rir_length: float,
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    signal: SignalFlags = DEFAULT_SIGNAL,
) -> None:
    """Write the signal to play for measuring a room.

    Play it with one channel on each loudspeaker, record it, and give both files to `unroom measure`.

    ```
    unroom excite --speakers 4 --rate 48000 --rir-length 0.5 -o played.wav
    ```

    Parameters
    ----------
    speakers
        How many loudspeakers play at once.
    rate
        The sample rate in Hz.
    rir_length
        The seconds of response to measure: about the room's reverberation time.
    output
        The file to write: WAV, FLAC or AIFF.
    """
    from unroom.measurement.excitation.signals import SWEEP_SECONDS

    played = signal.make(speakers, rate, rir_length)
    played.write(output)
    say(f"Wrote {output}. Start at a low volume.")
    print(
        f"Duration {played.length / rate:.2f} s; critical duration {speakers * rir_length:.2f} s; "
        f"one-by-one sweeps {(signal.repeats or 1) * speakers * (SWEEP_SECONDS + rir_length):.2f} s"
    )
