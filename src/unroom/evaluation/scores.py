"""BSS Eval v3 (Vincent et al. 2006 for sources, 2007 for images) and SI-SDR (Le Roux et al. 2019)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unroom.audio import Audio
from unroom.errors import InputError
from unroom.evaluation.intelligibility import estoi
from unroom.evaluation.projection import correlate, explained_energy
from unroom.limits import MAX_CHANNELS, check_channels
from unroom.take import Take

TAPS = 512  # BSS Eval forgives a filter of this length
RANGE = 1e-15  # float64 resolves no smaller share of an energy, so figures stop at 150 dB
NOMINAL_RATE = 16_000  # for bare arrays, which get no figure that depends on it

Tracks = Mapping[str, Take | ArrayLike] | Iterable[Take | ArrayLike]


@dataclass(frozen=True)
class Score:
    """One reference against its estimate, in dB. Where a figure is undefined it is None."""

    reference: str
    estimate: str
    sdr: float | None = None
    sir: float | None = None  # None with no other source to interfere
    sar: float | None = None
    isr: float | None = None  # images only
    si_sdr: float | None = None
    note: str = ""  # why there are no figures
    estoi: float | None = None  # from 0 to 1; None if no track states its rate


def evaluate(
    references: Tracks, estimates: Tracks, *, permute: bool = True, images: bool | None = None
) -> list[Score]:
    """Score `estimates` against `references`.

    Every track is cut, or padded with zeros, to the length of the longest reference.

    Parameters
    ----------
    references, estimates
        A mapping from names to tracks, a list of tracks, or an array with a track per row. A track is an
        `Audio`, or an array (sample,) or (channel, sample).
    permute
        Pair the tracks for the best mean SIR. If false, they pair in order.
    images
        Score them as images, which forgives no filter, or else as sources. By default mono tracks are
        sources, and others are images.

    Returns
    -------
    list of Score
        One for each reference, in their order: the names `reference` and `estimate`; `sdr`, `isr`, `sir`,
        `sar` and `si_sdr` in dB; and `estoi` from 0 to 1, if any track is an `Audio` and so gives the rate.
        A figure that is undefined is None, and for a silent track `note` says so.

    Examples
    --------
    >>> truth, found = unroom.Audio.read("anna.wav"), unroom.Audio.read("tracks/anna.wav")
    >>> (score,) = unroom.evaluate([truth], [found])
    >>> print(f"{score.sdr:.1f} dB, ESTOI {score.estoi:.2f}")
    """
    given = named(references), named(estimates)
    rates = [track.rate for tracks in given for track in tracks.values() if isinstance(track, Take)]
    rate = rates[0] if rates else NOMINAL_RATE
    truth, found = as_takes(given[0], rate, "reference"), as_takes(given[1], rate, "estimate")
    channels = check_alike(truth, found, images)
    length = max(take.length for take in truth.values())
    figures, audible, produced = score_pairs(
        list(truth.values()), list(found.values()), length, channels > 1 if images is None else images
    )
    valid = audible[:, None] & produced
    order = best_order(figures.get("sir", figures["sdr"]), valid) if permute else range(len(truth))
    scores = []
    for j, (name, k) in enumerate(zip(truth, order, strict=True)):
        values = {key: float(table[j, k]) for key, table in figures.items() if valid[j, k]}
        note = "" if valid[j, k] else f"the {'estimate' if audible[j] else 'reference'} is silent"
        paired = list(found)[k]
        intelligibility = estoi(truth[name], found[paired]) if rates and valid[j, k] else None
        scores.append(Score(name, paired, **values, note=note, estoi=intelligibility))
    return scores


def mean_score(scores: Iterable[Score], figure: str = "sdr") -> float | None:
    """The mean of one figure over the scores that have it."""
    values = [value for score in scores if (value := getattr(score, figure)) is not None]
    return float(np.mean(values)) if values else None


def score_pairs(
    references: Sequence[Take], estimates: Sequence[Take], length: int, images: bool
) -> tuple[dict[str, NDArray], NDArray, NDArray]:
    """Each figure as (reference, estimate), then which references and which estimates are not silent.

    With s a reference, y an estimate, P_s the projection on filtered s and P on all filtered references:
    the target is P_s y, the interference P y - P_s y and the artefacts y - P y. Images count the
    spatial error P_s y - s too.
    """
    count, channels = len(references), references[0].channels
    auto, cross, energy = correlate(references, estimates, length, TAPS)

    def per_track(rows: NDArray) -> NDArray:
        return rows.reshape(*rows.shape[:-1], -1, channels).sum(-1)

    own_auto = np.einsum("ljajb->jlab", auto.reshape(TAPS, count, channels, count, channels))
    own_cross = cross.reshape(TAPS, count, channels, -1).swapaxes(0, 1)
    target = per_track(explained_energy(own_auto, own_cross))
    explained = per_track(explained_energy(auto, cross)) if count > 1 else target[0]
    total, true = per_track(energy), per_track(np.diagonal(auto[0]))[:, None]
    inner = np.einsum("jckc->jk", cross[0].reshape(count, channels, -1, channels))
    scaled = inner**2 / np.where(true > 0, true, 1)
    figures = {
        "sdr": ratio_db(true, true - 2 * inner + total) if images else ratio_db(target, total - target),
        "sar": np.broadcast_to(ratio_db(explained, total - explained), target.shape),
        "si_sdr": ratio_db(scaled, total - scaled),
    }
    if np.count_nonzero(true) > 1:
        figures["sir"] = ratio_db(target, explained - target)
    if images:
        figures["isr"] = ratio_db(true, true - 2 * inner + target)
    return figures, true[:, 0] > 0, total > 0


def ratio_db(wanted: ArrayLike, unwanted: ArrayLike) -> NDArray:
    """The ratio of two energies, either of which rounding may have left at or below zero."""
    floor = RANGE * np.maximum(wanted, unwanted) + np.finfo(float).tiny
    return 10 * np.log10(np.maximum(wanted, floor) / np.maximum(unwanted, floor))


def best_order(merit: NDArray, valid: NDArray) -> list[int]:
    """The estimate of each reference. Silent references get those that are left over."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(np.where(valid, merit, 10 * np.log10(RANGE)), maximize=True)[1].tolist()


def named(tracks: Any) -> dict[str, Any]:
    """The tracks by name; those that have none are numbered from 1."""
    if isinstance(tracks, Mapping):
        return {str(name): track for name, track in tracks.items()}
    rows = list(tracks) if isinstance(tracks, Iterable) else [tracks]
    if rows and np.isscalar(rows[0]):  # one bare mono track
        rows = [tracks]
    if len(rows) > MAX_CHANNELS:
        raise InputError(
            f"There are {len(rows)} tracks, but unroom scores at most {MAX_CHANNELS} channels at once. "
            "If they are an array (sample, track), transpose it with .T."
        )
    return {str(number): track for number, track in enumerate(rows, 1)}


def as_takes(tracks: dict[str, Any], rate: int, kind: str) -> dict[str, Take]:
    return {
        name: track if isinstance(track, Take) else Audio(track, rate, f"{kind} {name}")
        for name, track in tracks.items()
    }


def check_alike(references: dict[str, Take], estimates: dict[str, Take], images: bool | None) -> int:
    """Refuse tracks that cannot be compared; return their channel count."""
    if not references or len(estimates) < len(references):
        raise InputError(
            f"There are {len(references)} references and {len(estimates)} estimates. "
            "Give at least one reference, and one estimate for each."
        )
    first, *others = *references.values(), *estimates.values()
    for take in others:
        if take.rate != first.rate:
            raise InputError(
                f"{take.name} is at {take.rate} Hz, but {first.name} is at {first.rate} Hz. Resample one."
            )
        if take.channels != first.channels:
            raise InputError(
                f"{take.name} has {take.channels} channels, but {first.name} has {first.channels}. "
                "Compare dry sources with dry sources, and images with images."
            )
    if images is False and first.channels > 1:
        raise InputError(f"{first.name} has {first.channels} channels, but a dry source has one. Use images.")
    check_channels("The set of references", len(references) * first.channels)
    return first.channels
