"""The take in blocks of common time. Each leak is subtracted on its own file's clock and at its rate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from unroom.dsp.spectra import power
from unroom.parallel import ordered_map
from unroom.separation.bleed.model import POOLED_BINS, Filters, Options, find_leaks, treble_shares
from unroom.separation.bleed.paths import FRAME_SECONDS, HOP_SECONDS, Paths
from unroom.separation.bleed.people import Person
from unroom.separation.bleed.study import EXCERPT_SECONDS, Study
from unroom.separation.pipeline.blocks import rising
from unroom.take import window

BLOCK_SECONDS = (15, 60)  # longer blocks learn better filters; shorter ones follow people who shift
BLOCK_SAMPLES = 9_000_000  # over all channels, at 16 kHz or more: this bounds memory
CONTEXT_FRAMES = 30  # on each side of a block, for late leaks and their echo
CHUNK_FRAMES = 128  # transformed at once
FADE_SECONDS = 0.02


@dataclass(frozen=True)
class Remover:
    """All that is needed to clean any block, whichever came before."""

    options: Options
    people: Sequence[Person]
    paths: Paths
    bounds: list[int]  # of the blocks, in hops of common time
    workers: int | None
    known: Filters | None = None

    @property
    def filter_bins(self) -> int:
        rate = min(self.people[owner].take.rate for owner in self.paths.owners)
        return int(min(self.options.filter_hz, rate / 2) * FRAME_SECONDS)

    def blocks(self, start: int) -> Iterator[list[NDArray]]:
        """As `Plan.blocks`. The block before `start` is solved too, for the fade."""
        cuts = np.array([self.cuts(person) for person in self.people]).T  # (bound, person)
        resumed = int(np.searchsorted(cuts.sum(1), start, "right")) - 1
        if resumed == len(cuts) - 1:
            return
        overhangs = [np.zeros((person.take.channels, 0), np.float32) for person in self.people]
        for index in range(max(resumed - 1, 0), len(cuts) - 1):
            first, stop = self.bounds[index] - CONTEXT_FRAMES, self.bounds[index + 1] + CONTEXT_FRAMES
            times = np.arange(first, stop) * HOP_SECONDS
            leaks = self.leaks(times)[1] if len(self.paths.gains) else {}

            def clean(k: int, index: int = index, leaks: dict = leaks, times: NDArray = times) -> NDArray:
                person, (begin, end) = self.people[k], cuts[index : index + 2, k].tolist()
                samples = person.take.segment(begin, end)
                if k in leaks:
                    leak = synthesise(
                        person, leaks.pop(k), times, begin, end + round(FADE_SECONDS * person.take.rate)
                    )
                    head = leak[:, : overhangs[k].shape[1]]
                    head += rising(head.shape[1])[::-1] * (overhangs[k] - head)
                    overhangs[k] = leak[:, end - begin :].copy() if end > begin else leak[:, :0]
                    np.subtract(samples, leak[:, : end - begin], out=samples, where=~digital_silence(samples))
                return samples

            tracks = list(ordered_map(clean, range(len(self.people)), self.workers))
            if index >= resumed:
                yield tracks

    def cuts(self, person: Person) -> NDArray:
        """The bounds as the person's samples."""
        places = np.rint(person.clock(np.array(self.bounds) * HOP_SECONDS) * person.take.rate)
        return np.clip(places, 0, person.take.length).astype(int)

    def leaks(self, times: NDArray) -> tuple[Filters, dict[int, NDArray]]:
        """The filters that fit those frames, and the leaks (channel, frame, bin) of those who have any."""
        members, low = np.unique(self.paths.owners).tolist(), self.filter_bins
        spectra = list(ordered_map(lambda k: analyse(self.people[k], times), members, self.workers))
        X = np.ascontiguousarray(np.concatenate([s[..., :low] for s in spectra]).transpose(2, 0, 1))
        filters, speaking = find_leaks(self.options, X, self.paths, X.any(0), self.known, self.workers)
        pooled = list(ordered_map(lambda s: pooled_powers(s[..., low:]), spectra, self.workers))
        count = max(P.shape[2] for P in pooled)
        P = np.concatenate([extended(P, s[..., :low], count) for P, s in zip(pooled, spectra, strict=True)])
        P = np.ascontiguousarray(P.transpose(2, 0, 1))
        parts = ordered_map(
            lambda k: treble_shares(P[k : k + 50], speaking), range(0, len(P), 50), self.workers
        )
        shares = np.concatenate(list(parts)).transpose(1, 2, 0)
        for k, own in zip(members, spectra, strict=True):
            for channel, row in zip(own, np.flatnonzero(self.paths.owners == k), strict=True):
                channel[:, :low] = X[:, row].T
                channel[:, low:] *= np.repeat(shares[row], POOLED_BINS, axis=1)[:, : channel.shape[1] - low]
        heard = set(self.paths.owners[self.paths.targets].tolist())
        return filters, {k: own for k, own in zip(members, spectra, strict=True) if k in heard}


def prepare(options: Options, people: Sequence[Person], study: Study, workers: int | None) -> Remover:
    """Cut the take into blocks. If there are several, first learn filters from each person's excerpts."""
    members = sorted({k for leak in study.leaks for k in (leak.target, leak.source)})
    owners = np.array([k for k in members for _ in range(people[k].take.channels)], int)
    rows = [
        (target, np.argmax(owners == leak.source) + people[leak.source].main, leak.delay, leak.gain)
        for leak in study.leaks
        for target in np.flatnonzero(owners == leak.target)
    ]
    targets, sources, delays, gains = np.array(rows).reshape(-1, 4).T
    paths = Paths(
        owners, targets.astype(int), sources.astype(int), np.rint(delays / HOP_SECONDS).astype(int), gains
    )

    spans = np.array([person.span for person in people]) / HOP_SECONDS
    first, stop = int(np.floor(spans.min())) - 1, int(np.ceil(spans.max())) + 1
    samples = sum(person.take.channels * max(person.take.rate, 16_000) for person in people)
    seconds = float(np.clip(BLOCK_SAMPLES / samples, *BLOCK_SECONDS))
    count = int(np.ceil((stop - first) * HOP_SECONDS / seconds))
    remover = Remover(
        options, people, paths, np.linspace(first, stop, count + 1).astype(int).tolist(), workers
    )
    if count == 1 or not study.leaks:
        return remover
    each, half = (
        max(int(seconds / EXCERPT_SECONDS / len(study.excerpts)), 2),
        int(EXCERPT_SECONDS / HOP_SECONDS / 2),
    )
    middles = np.concatenate([times[:each] for times in study.excerpts.values()]) / HOP_SECONDS
    frames = np.unique(np.rint(middles)[:, None] + np.arange(-half, half))
    return replace(remover, known=remover.leaks(frames * HOP_SECONDS)[0])


def chunks(times: NDArray) -> Iterator[slice]:
    """Runs of frames that are short, and have no gap."""
    gaps = np.flatnonzero(np.diff(times) > 1.5 * HOP_SECONDS) + 1
    edges = np.union1d(np.arange(0, len(times), CHUNK_FRAMES), [*gaps, len(times)])
    return (slice(a, b) for a, b in pairwise(edges.tolist()))


def analyse(person: Person, times: NDArray) -> NDArray:
    bins = round(FRAME_SECONDS * person.take.rate) // 2 + 1
    spectra = np.empty((person.take.channels, len(times), bins), np.complex64)
    for part in chunks(times):
        spectra[:, part] = person.spectra(person.frames(times[part], FRAME_SECONDS))
    return spectra


def synthesise(person: Person, spectra: NDArray, times: NDArray, start: int, stop: int) -> NDArray:
    """The person's samples from `start` to `stop`, at the take's level."""
    out = np.zeros((len(spectra), stop - start), np.float32)
    places = np.clip(np.rint(person.clock(times) * person.take.rate).astype(int), start, stop)
    for part in chunks(times):
        begin, end = places[part.start], places[min(part.stop, len(times) - 1)]
        if begin < end:
            wider = slice(max(part.start - 3, 0), part.stop + 3)
            frames = person.frames(times[wider], FRAME_SECONDS)
            samples = frames.synthesise(spectra[:, wider])
            out[:, begin - start : end - start] = window(samples, begin - frames.first, end - frames.first)
    out *= np.float32(person.level)
    return out


def pooled_powers(spectra: NDArray) -> NDArray:
    """(channel, frame, bin) -> the mean power of each POOLED_BINS."""
    whole = spectra.shape[2] // POOLED_BINS * POOLED_BINS
    parts = spectra[..., :whole].view(np.float32).reshape(*spectra.shape[:2], -1, 2 * POOLED_BINS)
    return np.einsum("...k,...k->...", parts, parts) / POOLED_BINS


def extended(P: NDArray, below: NDArray, count: int) -> NDArray:
    """Pooled powers in `count` + 1 bands. Above half its rate, a voice is taken to go on as it did."""
    top = P[..., -30:] if P.shape[2] >= 10 else power(below[..., -200:])
    return np.concatenate([P, np.repeat(top.mean(2, keepdims=True), count + 1 - P.shape[2], axis=2)], axis=2)


def digital_silence(samples: NDArray) -> NDArray:
    """Runs of zeros, which must stay so; a lone zero is a sample like any other."""
    zero = samples == 0
    return ndimage.binary_opening(zero, np.ones((1, 64))) if zero.sum() >= 64 else zero & False
