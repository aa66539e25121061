"""What `compare` tells each mode about a scene, and what it holds the tracks against."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from unroom.audio import Audio
from unroom.dsp.convolution import convolve
from unroom.dsp.spectra import decibels
from unroom.evaluation.scenes import Scene
from unroom.evaluation.scores import Score, evaluate
from unroom.measurement.acoustics import DIRECT_SECONDS, find_onset
from unroom.methods import Method
from unroom.separation.modes import MODES, Mode

UNPROCESSED = "mixture"  # stands where a method's name would, for the scores before separating
NEAR_DB = 3  # a source that is this much louder at one microphone is near it

Tracks = Mapping[str, Audio]


@dataclass(frozen=True)
class Task:
    """`flags` are those of `separate`: a mode, and switches of its own."""

    flags: str
    kind: ClassVar[str] = "as heard"  # what the references are

    @property
    def mode(self) -> Mode:
        return MODES[self.flags.split()[0]]

    @property
    def methods(self) -> Mapping[str, Method]:
        return self.mode.methods(dry="dry" in self.flags.split())

    def arguments(self, scene: Scene) -> dict[str, Any]:
        """The planner's."""
        return dict.fromkeys(self.flags.split()[1:], True)

    def references(self, scene: Scene) -> Tracks:
        """What the mode should give back; nothing if the scene does not suit it."""
        raise NotImplementedError

    def estimates(self, scene: Scene, tracks: Tracks) -> Tracks:
        """The mode's tracks, in the form of the references."""
        return tracks

    def score(self, scene: Scene, estimates: Tracks) -> list[Score]:
        return evaluate(self.references(scene), estimates, permute=False)

    def untreated(self, scene: Scene) -> Tracks:
        """The mixture as the estimate of everything; its first channel, of what is mono."""
        samples, rate = scene.mixture.samples, scene.mixture.rate
        return {name: Audio(samples[: each.channels], rate) for name, each in self.references(scene).items()}

    def score_untreated(self, scene: Scene) -> list[Score]:
        """Where the references add up to the mixture, its SAR measures only rounding, so it is left out."""
        scores = self.score(scene, self.untreated(scene))
        return [replace(each, estimate=UNPROCESSED, sar=None) for each in scores]


class KnownRoom(Task):
    kind = "dry"

    def arguments(self, scene: Scene) -> dict[str, Any]:
        return {"room": scene.room}

    def references(self, scene: Scene) -> Tracks:
        return scene.sources if scene.room else {}

    def estimates(self, scene: Scene, tracks: Tracks) -> Tracks:
        return {name: tracks[name] for name in scene.sources}


class Near(Task):
    def references(self, scene: Scene) -> Tracks:
        name = near_talker(scene)
        if name is None:
            return {}
        rest = Audio(scene.mixture.samples - scene.images[name].samples, scene.mixture.rate)
        return {name: scene.images[name], f"all but {name}": rest}

    def score(self, scene: Scene, estimates: Tracks) -> list[Score]:
        """Only the talker counts."""
        return super().score(scene, estimates)[:1]


class Blind(Task):
    def arguments(self, scene: Scene) -> dict[str, Any]:
        return {"sources": len(self.references(scene)), **super().arguments(scene)}

    def references(self, scene: Scene) -> Tracks:
        truth = scene.sources if self.kind == "dry" else scene.images
        return truth if scene.mixture.channels > 1 and len(truth) > 1 else {}

    def score(self, scene: Scene, estimates: Tracks) -> list[Score]:
        """The tracks may come in any order."""
        return evaluate(self.references(scene), estimates)


class BlindDry(Blind):
    kind = "dry"


class Bleed(Task):
    kind = "at their own microphone"

    def references(self, scene: Scene) -> Tracks:
        own = own_microphones(scene)
        return {name: Audio(scene.images[name].samples[m], scene.mixture.rate) for name, m in own.items()}

    def estimates(self, scene: Scene, tracks: Tracks) -> Tracks:
        return {f"channel-{m + 1}": tracks[f"channel-{m + 1}"] for m in own_microphones(scene).values()}

    def untreated(self, scene: Scene) -> Tracks:
        samples, rate = scene.mixture.samples, scene.mixture.rate
        return {name: Audio(samples[m], rate) for name, m in own_microphones(scene).items()}

    def score(self, scene: Scene, estimates: Tracks) -> list[Score]:
        """As images, which forgives no filter: a voice must stay as it was recorded."""
        return evaluate(self.references(scene), estimates, permute=False, images=True)


class Dereverb(Task):
    kind = "at the first microphone"

    def references(self, scene: Scene) -> Tracks:
        if scene.room is None or not scene.sources:
            return {}
        room, direct = scene.room.resampled(scene.mixture.rate), np.zeros(scene.mixture.length)
        for name, rir in zip(room.names, room.rirs[0], strict=True):
            if rir.any():
                end = find_onset(rir**2) + round(DIRECT_SECONDS * room.rate)
                direct += convolve(scene.sources[name].samples[0], rir[:end])[: len(direct)]
        return {"direct sound": Audio(direct, room.rate)}

    def estimates(self, scene: Scene, tracks: Tracks) -> Tracks:
        return {name: Audio(track.samples[0], track.rate) for name, track in tracks.items()}


TASKS = {
    task.flags: task
    for task in (
        KnownRoom("room"),
        Near("near"),
        Near("near online"),
        Blind("sources"),
        BlindDry("sources dry"),
        Bleed("bleed"),
        Dereverb("dereverb"),
    )
}


def near_talker(scene: Scene) -> str | None:
    """The image named "near", or else one that is far more one-sided than all the others."""
    if scene.mixture.channels == 1:
        return None
    if "near" in scene.images:
        return "near"
    spreads = {}
    for name, image in scene.images.items():
        power = image.samples.var(1, dtype=float)
        spreads[name] = float(decibels(power.max() / power.min())) if power.all() else 0.0
    ranked = sorted(spreads, key=spreads.__getitem__, reverse=True)
    others = max((spreads[name] for name in ranked[1:]), default=0)
    return ranked[0] if ranked and spreads[ranked[0]] > 2 * others + NEAR_DB else None


def own_microphones(scene: Scene) -> dict[str, int]:
    """The microphone, from 0, that each source is near; nothing unless they pair off one to one."""
    if not 2 <= scene.mixture.channels == len(scene.images):
        return {}
    levels = decibels(np.array([image.samples.var(1, dtype=float) for image in scene.images.values()]))
    own, leads = levels.argmax(1).tolist(), np.diff(np.sort(levels))[:, -1]
    distinct = len(set(own)) == len(own)
    return dict(zip(scene.images, own, strict=True)) if distinct and leads.min() > NEAR_DB else {}
