"""Find the spatial filters whose output holds repeated spikes, however weak.

ICA weighs every sample alike, so it loses a source that is quiet between rare, small spikes. Here
a filter is moved toward the mean of the data at its own peaks until it settles. Filters are free
at first. Where the channels' positions are known, filters matched to dipoles are tried last.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import signal

from farfield._threads import Mapper, threads
from farfield._types import Floats
from farfield.detection._evidence import Peaks, Spiking, find_peaks, weigh
from farfield.detection._labels import Spikes
from farfield.detection._measures import FEWEST_SPIKES
from farfield.detection._model import DOUBTFUL
from farfield.detection._peaks import onto_crests
from farfield.detection._spike_band import SpikeBand
from farfield.localization._dipolar import Dictionary
from farfield.preprocessing._epochs import (
    centred_offsets,
    epoch_indices,
)
from farfield.preprocessing._timeline import Timeline

_SEARCH_HZ = 120
_MOST_SEARCH_SAMPLES = 120_000
_ROUNDS = 5
_MOST_SOURCES = 24
_DIPOLE_FREEDOM = 5
# A free filter that is less independent than this gains from being held to a dipole.
_CLEAR = 0.85
_SAME_DIRECTION = 0.3  # the cosine above which two filters hear one source
_CERTAIN = 3.0  # past these log odds, the filter that shows most spikes is the better
_MOST_FAINT = 2  # normal brain has many faint trains, so only the clearest are worth a look
_OWN_S = 0.1  # a filter fitted to a peak raises the course this far around it


@dataclass(frozen=True)
class Found:
    spiking: Spiking
    judged: Spikes

    @property
    def is_faint_train(self) -> bool:
        """Whether its peaks are too many for chance, and not those of a rhythm."""
        one = self.spiking
        return one.evidence > 1 and not one.is_rhythm and len(one.spikes) >= FEWEST_SPIKES

    @property
    def is_probable(self) -> bool:
        return self.judged.probability >= DOUBTFUL


@dataclass(frozen=True)
class Listener:
    """Judges what a filter on the spike band hears, at all frequencies."""

    band: SpikeBand
    courses: Floats
    """(components, samples) that the band was made of."""
    judge: Callable[[Floats, Floats, Timeline], Spikes]
    """Takes a time course, and its direction in the band."""

    def __call__(self, one: Spiking, white: Floats, is_free: bool) -> Found:
        course = self.band.unfiltered(one.direction[None], self.courses)[0]
        if is_free:
            self._remove_own_help(course, one, white)
        judged = self.judge(course, one.direction, self.band.timeline)
        if judged.probability < DOUBTFUL:
            return Found(one, judged)
        # The model's events leave out the crests of rhythms, which would blur the map.
        assert judged.measures is not None
        direction = judged.measures.polarity * one.direction
        spikes = onto_crests(white @ direction, judged.samples, self.band.timeline.sfreq_hz)
        return Found(replace(one, direction=direction, spikes=spikes), judged)

    def _remove_own_help(self, course: Floats, one: Spiking, white: Floats) -> None:
        """Hear each peak through a filter made of the others, so that none vouches for itself."""
        own, half = _tamed(white[one.spikes]), int(_OWN_S * self.band.timeline.sfreq_hz)
        changes = (_unit((own.sum(axis=0) - own).T).T - one.direction) @ self.band.whitening.matrix
        near = epoch_indices(one.spikes, centred_offsets(half), len(course))
        waves = np.einsum("sc,csl->sl", changes, self.courses[:, self.band.in_recording(near)])
        np.add.at(course, near, waves * signal.windows.tukey(2 * half + 1))


def _unit(columns: Floats) -> Floats:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-30)


def _tamed(white: Floats) -> Floats:
    """Shrink samples far larger than any spike, so that no lone artefact draws every filter."""
    limit = np.float32(np.sqrt(1.5 * white.shape[1] + 100))
    return (
        white * (limit / np.maximum(np.sqrt(np.einsum("ij,ij->i", white, white)), limit))[:, None]
    )


def _climb(white: Floats, filters: Floats, spread: Mapper) -> tuple[Floats, Floats]:
    """One fixed-point step (Hyvärinen 1999), and the contrast: high peaks less deep troughs."""

    def sums(block: Floats) -> tuple[Floats, Floats, Floats]:
        outputs = block @ filters
        over, under = np.clip(outputs - 2, 0, 3), np.clip(outputs + 2, -3, 0)
        slope = 2 * over.sum(axis=0)
        contrast = np.einsum("ij,ij->j", over, over) - np.einsum("ij,ij->j", under, under) / 2
        return block.T @ np.square(over, out=over), slope, contrast

    parts = spread(sums, np.array_split(white, 1 + len(white) // 1024))
    pull, slope, contrast = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    # The full Newton correction overshoots, since the clipped top has no slope.
    return pull - 0.7 * slope * filters, contrast


def _distinct(filters: Floats, scores: Floats, most: int) -> Floats:
    kept: list[int] = []
    for column in np.argsort(-scores):
        if len(kept) < most and np.all(filters[:, kept].T @ filters[:, column] < 0.9):
            kept.append(column)
    return filters[:, kept]


def _search(white: Floats, starts: Floats, dipoles: Dictionary | None, spread: Mapper) -> Floats:
    """Climb from many starts, keeping fewer and fewer of the best."""
    filters = _unit(starts).astype(np.float32)
    for steps, most in ((1, 96), (3, 48), (4, 24), (6, 16)):
        for _ in range(steps):
            filters, contrast = _climb(white, filters, spread)
            filters = _unit(dipoles.nearest(filters) if dipoles else filters)
        filters = _distinct(filters, contrast, most)
    return filters


def _average_spikes(white: Floats, course: Floats, timeline: Timeline) -> tuple[Floats, Peaks]:
    """The direction of the mean at a filter's spikes, and its peaks.

    Each peak is measured through a filter made of the other spikes, so none can vouch for itself.
    """
    peaks = find_peaks(course, timeline)
    own = np.isin(peaks.samples, peaks.spikes)[:, None] * _tamed(white[peaks.samples])
    others = _unit((own.sum(axis=0) - own).T).T
    peaks = replace(peaks, heights=np.sum(white[peaks.samples] * others, axis=1) / peaks.levels)
    return _unit(_tamed(white[peaks.spikes]).sum(axis=0)), peaks


def _settle_free(white: Floats, filters: Floats, timeline: Timeline) -> list[Spiking]:
    """Alternate between marking spikes and averaging them, for each row of `filters`."""
    for _ in range(3):
        moved = [(*_average_spikes(white, one, timeline), one) for one in filters @ white.T]
        moved = [one for one in moved if len(one[1].spikes) >= 2]
        if not moved:
            break
        filters = np.array([direction for direction, _, _ in moved])
    return [weigh(u, course, peaks, white.shape[1], timeline) for u, peaks, course in moved]


def _settle_dipolar(white: Floats, filters: Floats, timeline: Timeline) -> list[Spiking]:
    return [
        weigh(direction, course, find_peaks(course, timeline), _DIPOLE_FREEDOM, timeline)
        for direction, course in zip(filters, filters @ white.T, strict=True)
    ]


def _loudest(white: Floats, count: int) -> Floats:
    """The largest sample of each of `count` stretches: a strong spike is among them."""
    stretches = np.array_split(white, min(count, len(white)))
    return np.array([part[np.einsum("ij,ij->i", part, part).argmax()] for part in stretches]).T


def _worth_keeping(candidates: list[Found]) -> list[Found]:
    """The best of each group of like directions: by the model, and then by their evidence."""

    def merit(one: Found) -> tuple[float, float]:
        odds = min(one.judged.log_odds, _CERTAIN) if one.is_probable else -np.inf
        return odds, one.spiking.evidence

    kept: list[Found] = []
    for one in sorted(candidates, key=merit, reverse=True):
        cosines = [abs(one.spiking.direction @ other.spiking.direction) for other in kept]
        if (one.is_probable or one.is_faint_train) and max(cosines, default=0) < _SAME_DIRECTION:
            kept.append(one)
    return kept


def _round(
    white: Floats,
    listen: Listener,
    hints: Floats,
    dipoles: Dictionary | None,
    rng: np.random.Generator,
    spread: Mapper,
) -> list[Found]:
    timeline = listen.band.timeline

    def heard(settle: Callable[..., list[Spiking]], filters: Floats) -> list[Found]:
        parts = spread(lambda half: settle(white, half, timeline), np.array_split(filters, 2))
        return spread(lambda one: listen(one, white, settle is _settle_free), [*chain(*parts)])

    stride = max(1, int(timeline.sfreq_hz // _SEARCH_HZ), len(white) // _MOST_SEARCH_SAMPLES)
    sample = _tamed(white[::stride])
    starts = np.hstack([hints, -hints, _loudest(sample, 48), rng.normal(size=(len(hints), 16))])
    free = _search(sample, starts, None, spread).T
    found = heard(_settle_free, free)
    if clear := [one for one in _worth_keeping(found) if one.spiking.independence > _CLEAR]:
        return clear
    if dipoles:
        starts = np.column_stack([dipoles.sweep(sample, rng, spread), *free])
        found += heard(_settle_dipolar, _search(sample, starts, dipoles, spread).T)
    return _worth_keeping(found)


def pursue_spikes(
    listen: Listener, hints: Floats, promising: Sequence[int], dipoles: Dictionary | None, seed: int
) -> list[Found]:
    """The directions whose spikes are probable, or faint and too many for chance.

    `hints` (dimensions, filters) are ICA's filters. Those whose own events are `promising` are
    also tried as they are, since a polyspike's peaks of both signs give the search no slope.
    What one round finds is projected out before the next, so that it hides no weaker source.
    """
    white, timeline, found = listen.band.white.copy(), listen.band.timeline, list[Found]()
    most = min(white.shape[1], _MOST_SOURCES)
    rng = np.random.default_rng(seed)
    with threads() as spread:
        for _ in range(_ROUNDS):
            new = _round(white, listen, hints, dipoles, rng, spread)
            found += new
            is_spent = not any(one.is_probable for one in new) and len(_faint(found)) >= _MOST_FAINT
            if not new or is_spent or len(found) >= most:
                break
            basis = np.linalg.qr(np.array([one.spiking.direction for one in new]).T)[0]
            for block in np.array_split(white, 1 + len(white) // 4096):
                block -= (block @ basis) @ basis.T
            dipoles = dipoles.without(basis) if dipoles else None
    whole = listen.band.white
    plain = _settle_dipolar(whole, hints.T[list(promising)], timeline)
    for one in _worth_keeping([listen(one, whole, False) for one in plain]):
        found = _with_component(found, one)
    return [*(one for one in found if one.is_probable), *_faint(found)[:_MOST_FAINT]][:most]


def _faint(found: list[Found]) -> list[Found]:
    faint = [one for one in found if not one.is_probable]
    return sorted(faint, key=lambda one: -one.spiking.evidence)


def _with_component(found: list[Found], component: Found) -> list[Found]:
    """Add a component that the search missed, or let it vouch for the direction that it shares."""
    cosines = np.abs([one.spiking.direction @ component.spiking.direction for one in found])
    if np.sum(cosines**2) < _SAME_DIRECTION:
        return [*found, component]
    likest = int(cosines.argmax())
    if cosines[likest] > 0.7 and component.judged.log_odds > found[likest].judged.log_odds:
        better = replace(found[likest], judged=component.judged)
        return [
            *found[:likest],
            better if found[likest].is_probable else component,
            *found[likest + 1 :],
        ]
    return found
