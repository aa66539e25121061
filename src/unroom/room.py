"""A room: the impulse responses from each source to each microphone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike, NDArray

from unroom.accuracy import BandErrors
from unroom.dsp.resample import resample_filters
from unroom.errors import InputError
from unroom.io.arrays import as_float32, as_numbers, as_rate, check_finite
from unroom.io.catalogue import Pick
from unroom.io.outputs import Outputs
from unroom.io.paths import PathLike, safe_names
from unroom.io.rooms import ROOM_MANIFEST, read_room, stage_room
from unroom.limits import MAX_CHANNELS, check_room


@dataclass(frozen=True, eq=False)
class Room:
    """Impulse responses (mic, source, tap) at `rate` Hz, kept as a float32 copy, with a name per source.

    Names are made distinct and safe as file names. `name` stands for the room in messages.
    """

    rirs: NDArray = field(repr=False)
    rate: int
    names: tuple[str, ...] = ()
    name: str = "the room"
    warnings: tuple[str, ...] = ()
    band_errors: BandErrors | None = field(default=None, repr=False, kw_only=True)

    if TYPE_CHECKING:

        def __init__(
            self,
            rirs: ArrayLike,
            rate: int,
            names: Sequence[str] = ...,
            name: str = ...,
            warnings: tuple[str, ...] = ...,
            *,
            band_errors: BandErrors | None = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        rate, array = as_rate(self.name, self.rate), as_numbers(self.name, self.rirs)
        if array.ndim != 3 or len(array) > max(array.shape[2], MAX_CHANNELS):
            raise InputError(
                f"{self.name} has the shape {array.shape}. Reshape or transpose it to (mic, source, tap)."
            )
        mics, sources, taps = array.shape
        check_room(self.name, mics=mics, sources=sources, taps=taps, rate=rate)
        given = [self.names] if isinstance(self.names, str) else [str(name) for name in self.names]
        names = safe_names(given or (f"source-{k + 1}" for k in range(sources)))
        if len(names) != sources:
            raise InputError(f"{self.name} has {sources} sources but {len(names)} names. Give one for each.")
        rirs = as_float32(array)
        for source, name in enumerate(names):
            check_finite(f"{self.name} (source {name})", rirs[:, source], rate)
        object.__setattr__(self, "rirs", rirs)
        object.__setattr__(self, "rate", rate)
        object.__setattr__(self, "names", tuple(names))

    @classmethod
    def read(cls, path: PathLike, pick: Pick | None = None) -> "Room":
        """Load a folder with a file per source, a SOFA file, or one source's file.

        `pick` chooses sources, in its order, by name or by number from 1: `["anna", 3]` or `"anna,3"`.
        """
        rirs, rate, names, warnings = read_room(Path(path), pick)
        return cls(rirs, rate, names, str(path), tuple(warnings))

    def write(self, path: PathLike) -> None:
        """Save as SOFA if the name ends in .sofa, else as a folder of float WAVs; whole or not at all."""
        if Path(path).suffix.lower() == ".sofa":
            from unroom.io.sofa import write_sofa

            write_sofa(Path(path), self.rirs, self.rate, self.names)
        else:
            with Outputs(path, ROOM_MANIFEST) as outputs:
                stage_room(outputs, self.rirs, self.rate, self.names)
                outputs.commit({"rate": self.rate, "sources": self.names, "warnings": self.warnings})

    def resampled(self, rate: int) -> "Room":
        """The same room, with the same gain, at another rate."""
        if rate == self.rate:
            return self
        mics, sources, taps = self.rirs.shape
        check_room(self.name, mics=mics, sources=sources, taps=taps * rate / self.rate, rate=rate)
        rirs = resample_filters(self.rirs, self.rate, rate)
        return Room(rirs, rate, self.names, self.name, self.warnings, band_errors=self.band_errors)
