"""A room: the impulse responses from each source to each microphone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unroom.accuracy import BandErrors
from unroom.dsp.resample import resample_filters
from unroom.errors import InputError
from unroom.io.arrays import as_float32, as_numbers, as_rate, check_finite
from unroom.io.band_errors import checked, encode
from unroom.io.catalogue import Pick
from unroom.io.outputs import Outputs, versioned_json
from unroom.io.paths import PathLike, safe_names
from unroom.io.rooms import ROOM_MANIFEST, read_room
from unroom.io.writing import write_wav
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
        if self.band_errors is not None:
            errors = checked(self.name, self.band_errors)
            # `dataclasses.replace` with fewer sources brings along errors that no longer apply.
            object.__setattr__(self, "band_errors", errors if len(errors.db) == sources else None)

    @classmethod
    def read(cls, path: PathLike, pick: Pick | None = None) -> "Room":
        """Load a folder with a file per source, a SOFA file, or one source's file.

        `pick` chooses sources, in its order, by name or by number from 1: `["anna", 3]` or `"anna,3"`.
        """
        stored = read_room(Path(path), pick)
        return cls(
            stored.rirs,
            stored.rate,
            stored.names,
            str(path),
            tuple(stored.warnings),
            band_errors=stored.band_errors,
        )

    def write(self, path: PathLike) -> None:
        """Save as SOFA if the name ends in .sofa, else as a folder of float WAVs; whole or not at all."""
        if Path(path).suffix.lower() == ".sofa":
            from unroom.io.sofa import write_sofa

            write_sofa(Path(path), self.rirs, self.rate, self.names, self.band_errors)
        else:
            with Outputs(path, ROOM_MANIFEST) as outputs:
                outputs.commit(stage_room(outputs, self))

    def resampled(self, rate: int) -> "Room":
        """The same room, with the same gain, at another rate."""
        if rate == self.rate:
            return self
        mics, sources, taps = self.rirs.shape
        check_room(self.name, mics=mics, sources=sources, taps=taps * rate / self.rate, rate=rate)
        rirs = resample_filters(self.rirs, self.rate, rate)
        errors = self.band_errors
        if errors is not None and rate > self.rate:
            errors = _unknown_above(errors, self.rate / 2)
        return Room(rirs, rate, self.names, self.name, self.warnings, band_errors=errors)


def stage_room(outputs: Outputs, room: Room, subfolder: str = "") -> dict[str, Any]:
    """Add a room's files to `outputs`, and return what its room.json must hold.

    A room in a `subfolder` gets that file here. Otherwise pass the result on to `outputs.commit`.
    """
    prefix = f"{subfolder}/" if subfolder else ""
    files = [f"{name}.wav" for name in room.names]
    for source, file in enumerate(files):
        write_wav(outputs.stage(prefix + file), room.rirs[:, source], room.rate)
    details: dict[str, Any] = {"rate": room.rate, "sources": room.names, "warnings": room.warnings}
    if room.band_errors is not None:
        details["band_errors"] = encode(room.band_errors, room.rirs, room.names)
    if subfolder:
        outputs.stage(prefix + ROOM_MANIFEST).write_text(versioned_json({"files": files, **details}), "utf-8")
    return details


def _unknown_above(errors: BandErrors, nyquist: float) -> BandErrors:
    """The errors of upsampled responses, which say nothing (0 dB) above their former `nyquist`."""
    hertz = np.append(errors.hertz[errors.hertz < nyquist], [nyquist, 1.01 * nyquist])
    db = errors.at(hertz)
    db[:, -1] = np.maximum(db[:, -1], 0)
    return BandErrors(hertz, db)
