"""Every method that applies to a scene, scored and timed."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from unroom.audio import Audio
from unroom.dsp.spectra import decibels
from unroom.errors import InputError
from unroom.evaluation.scenes import Scene
from unroom.evaluation.scores import Score, evaluate
from unroom.methods import Method, Settings
from unroom.plan import Separation
from unroom.separation.modes import MODES

# What a method is told, as the flags of `separate`, and the table of such methods.
TABLES: dict[str, Mapping[str, Method]] = {
    flags: MODES[flags.split()[0]].methods for flags in ("room", "near", "near online", "sources")
}
UNPROCESSED = "mixture"  # stands where a method's name would, for the scores before separating
NEAR_DB = 3  # a near talker's level differs between microphones by this much more than any other source's
WARM_UP_SECONDS = 1.5


@dataclass(frozen=True)
class Trial:
    """One method on one scene."""

    scene: str
    mode: str  # a key of TABLES
    method: str
    scores: list[Score] = field(default_factory=list)
    seconds: float | None = None
    real_time: float | None = None  # seconds over the mixture's length
    error: str = ""
    warnings: tuple[str, ...] = ()


class Comparison:
    """Runs the methods in `names`, or all, on one scene after another."""

    def __init__(
        self, names: Sequence[str] = (), settings: Settings | None = None, workers: int | None = None
    ) -> None:
        self.names, self.settings, self.workers = names, settings, workers
        self._warm: set[tuple[str, str]] = set()
        known = dict.fromkeys(name for table in TABLES.values() for name in table)
        for name in names:
            if name not in known:
                raise InputError(f"There is no method {name!r}. Choose from: {', '.join(known)}.")
        if settings and not names:
            raise InputError("--set changes the options of the methods that you name. Add --method.")

    def entries(self, scene: Scene) -> list[tuple[str, str]]:
        """The modes and methods to run on `scene`."""
        pairs = [(mode, name) for mode in modes(scene) for name in TABLES[mode]]
        return [(mode, name) for mode, name in pairs if name in self.names or not self.names]

    def check(self, scenes: Iterable[Scene]) -> int:
        """Refuse what would only be found after a long wait; return the number of runs."""
        entries = [entry for scene in scenes for entry in self.entries(scene)]
        idle = [name for name in self.names if all(name != method for _, method in entries)]
        if idle or not entries:
            raise InputError(
                f"{f'The method {idle[0]} applies to none' if idle else 'No method applies to any'} of these "
                "scenes. Methods for a known room need sources/ and room/. The others need two microphones "
                "and images/, with a near talker's named near.wav."
            )
        for mode, name in entries:
            TABLES[mode][name].configure(self.settings)
        return len(entries)

    def run(self, scene: Scene) -> Iterator[tuple[Trial, dict[str, Audio]]]:
        """Each trial, with its estimate of each reference. The unprocessed mixture leads each mode."""
        entries = self.entries(scene)
        for mode in dict.fromkeys(mode for mode, _ in entries):
            yield Trial(scene.name, mode, UNPROCESSED, unprocessed(scene, mode)), {}
            yield from (self.attempt(scene, *entry) for entry in entries if entry[0] == mode)

    def attempt(self, scene: Scene, mode: str, method: str) -> tuple[Trial, dict[str, Audio]]:
        try:
            self._warm_up(scene, mode, method)
            start = time.perf_counter()
            result = self._separate(scene.mixture, scene, mode, method)
            seconds = time.perf_counter() - start
            scores = score(scene, mode, result.sources)
        except Exception as error:  # whatever one method does, the others still run
            reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            return Trial(scene.name, mode, method, error=reason), {}
        real_time = seconds * scene.mixture.rate / scene.mixture.length
        trial = Trial(scene.name, mode, method, scores, seconds, real_time, warnings=result.warnings)
        return trial, {each.reference: result.sources[each.estimate] for each in scores}

    def _warm_up(self, scene: Scene, mode: str, method: str) -> None:
        """A first run on an excerpt, so that no method's time includes compiling."""
        if (mode, method) not in self._warm:
            self._warm.add((mode, method))
            mixture = scene.mixture
            loudest, half = int(np.abs(mixture.samples[0]).argmax()), int(WARM_UP_SECONDS * mixture.rate / 2)
            with suppress(Exception):  # the real run will tell, if it was not just the excerpt
                self._separate(
                    Audio(mixture.segment(loudest - half, loudest + half), mixture.rate), scene, mode, method
                )

    def _separate(self, mixture: Audio, scene: Scene, mode: str, method: str) -> Separation:
        shared: dict[str, Any] = {"method": method, "settings": self.settings, "workers": self.workers}
        known = {"room": scene.room, "sources": len(scene.images), "online": True}
        arguments = {flag: known[flag] for flag in mode.split() if flag in known}
        return MODES[mode.split()[0]].plan(mixture, **arguments, **shared).gather()


def warnings_of(trials: Iterable[Trial]) -> list[str]:
    """Each warning once per scene, however many methods gave it."""
    return list(dict.fromkeys(f"{trial.scene}: {text}" for trial in trials for text in trial.warnings))


def modes(scene: Scene) -> list[str]:
    """The ways of separating for which the scene has both the inputs and the references."""
    found = ["room"] if scene.room is not None and scene.sources else []
    if scene.mixture.channels > 1:
        found += ["near", "near online"] if near_talker(scene) else []
        found += ["sources"] if len(scene.images) > 1 else []
    return found


def near_talker(scene: Scene) -> str | None:
    """The image named "near", or else one that is far more one-sided than all the others."""
    if "near" in scene.images:
        return "near"
    spreads = {}
    for name, image in scene.images.items():
        power = image.samples.var(1, dtype=float)
        spreads[name] = float(decibels(power.max() / power.min())) if power.all() else 0.0
    ranked = sorted(spreads, key=spreads.__getitem__, reverse=True)
    others = max((spreads[name] for name in ranked[1:]), default=0)
    return ranked[0] if ranked and spreads[ranked[0]] > 2 * others + NEAR_DB else None


def references(scene: Scene, mode: str) -> dict[str, Audio]:
    """What a mode should give back: dry sources, images, or the near talker's image and all the rest."""
    if mode == "room":
        return scene.sources
    if mode == "sources":
        return scene.images
    name = near_talker(scene)
    assert name is not None
    rest = Audio(scene.mixture.samples - scene.images[name].samples, scene.mixture.rate)
    return {name: scene.images[name], f"all but {name}": rest}


def score(scene: Scene, mode: str, tracks: Mapping[str, Audio]) -> list[Score]:
    """Only blind tracks may come in any order. Of a near talker and the rest, only the talker counts."""
    truth = references(scene, mode)
    if mode == "room":
        return evaluate(truth, {name: tracks[name] for name in truth}, permute=False)
    scores = evaluate(truth, tracks, permute=mode == "sources")
    return scores if mode == "sources" else scores[:1]


def unprocessed(scene: Scene, mode: str) -> list[Score]:
    """The scores of the mixture as the estimate of everything; of its first channel, for dry sources."""
    mixture = scene.mixture
    heard = Audio(mixture.samples[0], mixture.rate) if mode == "room" else mixture
    scores = score(scene, mode, dict.fromkeys(references(scene, mode), heard))
    # Where the references add up to the mixture, its SAR measures only rounding.
    return [replace(each, estimate=UNPROCESSED, sar=None) for each in scores]
