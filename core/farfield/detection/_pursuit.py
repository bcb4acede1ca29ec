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
from farfield.detection._evidence import Peaks, SpikeTrain, find_peaks, weigh_peaks
from farfield.detection._labels import Spikes
from farfield.detection._measures import FEWEST_SPIKES
from farfield.detection._model import DOUBTFUL
from farfield.detection._peaks import snap_to_peaks
from farfield.detection._spike_band import SpikeBand
from farfield.localization._dictionary import Dictionary
from farfield.preprocessing._epochs import (
    centred_offsets,
    epoch_indices,
)
from farfield.preprocessing._timeline import Timeline

_SEARCH_HZ = 120  # enough for the spike band, which ends at 49 Hz
_MOST_SEARCH_SAMPLES = 120_000  # bounds the time of a step
_ROUNDS = 5  # of finding sources and projecting them out
_MOST_SOURCES = 24
_DIPOLE_FREEDOM = 5  # a dipole's position and orientation
# A free filter that is less independent than this gains from being held to a dipole.
_CLEAR = 0.85
_SAME_DIRECTION = 0.3  # the cosine above which two filters show one source
_CERTAIN = 3.0  # past these log odds, the filter that shows most spikes is the better
_MOST_FAINT = 2  # normal brain has many faint trains, so only the clearest are worth a look
_OWN_S = 0.1  # a filter fitted to a peak raises the course this far around it
# The search's own settings are empirical.
_KNEE_SD, _RANGE_SD = 2, 3  # the contrast counts the part of a peak between 2 and 5 SD
_NEWTON_SHARE = 0.7
_SCHEDULE = ((1, 96), (3, 48), (4, 24), (6, 16))  # steps to take, and filters to keep after them
_SAMPLE_STARTS, _RANDOM_STARTS = 48, 16
_AVERAGING_STEPS = 3
_SAME_FILTER = 0.9  # the cosine above which two starts have reached one maximum
_SAME_COMPONENT = 0.7  # the cosine above which a found filter is that of an ICA component


@dataclass(frozen=True)
class Candidate:
    """A filter that the search found, with the spike model's judgement of its output."""

    train: SpikeTrain
    judged: Spikes

    @property
    def is_faint_train(self) -> bool:
        """Whether its peaks are too many for chance, and not those of a rhythm."""
        one = self.train
        return one.evidence > 1 and not one.is_rhythm and len(one.spikes) >= FEWEST_SPIKES

    @property
    def is_probable(self) -> bool:
        return self.judged.probability >= DOUBTFUL


@dataclass(frozen=True)
class FilterJudge:
    """Applies the spike model to a spatial filter's output, at all frequencies."""

    band: SpikeBand
    courses: Floats
    """(components, samples) that the band was made of."""
    judge_course: Callable[[Floats, Floats, Timeline], Spikes]
    """Takes a time course, its direction in the band, and its timeline."""

    def __call__(self, one: SpikeTrain, white: Floats, is_free: bool) -> Candidate:
        course = self.band.unfiltered(one.direction[None], self.courses)[0]
        if is_free:
            self._leave_one_out(course, one, white)
        judged = self.judge_course(course, one.direction, self.band.timeline)
        if judged.probability < DOUBTFUL:
            return Candidate(one, judged)
        # The model's events leave out the crests of rhythms, which would blur the map.
        assert judged.measures is not None
        direction = judged.measures.polarity * one.direction
        spikes = snap_to_peaks(white @ direction, judged.samples, self.band.timeline.sfreq_hz)
        return Candidate(replace(one, direction=direction, spikes=spikes), judged)

    def _leave_one_out(self, course: Floats, one: SpikeTrain, white: Floats) -> None:
        """Replace each peak by the output of a filter made of the other peaks, in place.

        A filter that was fitted to a peak raises it, and that must not count as evidence.
        """
        own, half = _clip_outliers(white[one.spikes]), int(_OWN_S * self.band.timeline.sfreq_hz)
        changes = (_unit((own.sum(axis=0) - own).T).T - one.direction) @ self.band.whitening.matrix
        near = epoch_indices(one.spikes, centred_offsets(half), len(course))
        waves = np.einsum("sc,csl->sl", changes, self.courses[:, self.band.in_recording(near)])
        np.add.at(course, near, waves * signal.windows.tukey(2 * half + 1))


def _unit(columns: Floats) -> Floats:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-30)


def _clip_outliers(white: Floats) -> Floats:
    """Shrink samples far larger than any spike, so that no lone artefact draws every filter."""
    # The squared length of a whitened sample is about the number of dimensions, and a spike of
    # 10 SD adds 100.
    limit = np.float32(np.sqrt(1.5 * white.shape[1] + 100))
    return (
        white * (limit / np.maximum(np.sqrt(np.einsum("ij,ij->i", white, white)), limit))[:, None]
    )


def _fixed_point_step(white: Floats, filters: Floats, spread: Mapper) -> tuple[Floats, Floats]:
    """Take one step (Hyvärinen 1999), and give the contrast: high peaks less deep troughs."""

    def sums(block: Floats) -> tuple[Floats, Floats, Floats]:
        outputs = block @ filters
        over = np.clip(outputs - _KNEE_SD, 0, _RANGE_SD)
        under = np.clip(outputs + _KNEE_SD, -_RANGE_SD, 0)
        slope = 2 * over.sum(axis=0)
        contrast = np.einsum("ij,ij->j", over, over) - np.einsum("ij,ij->j", under, under) / 2
        return block.T @ np.square(over, out=over), slope, contrast

    parts = spread(sums, np.array_split(white, 1 + len(white) // 1024))
    gradient, slope, contrast = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    # The full Newton correction overshoots, since the clipped top has no slope.
    return gradient - _NEWTON_SHARE * slope * filters, contrast


def _distinct(filters: Floats, scores: Floats, most: int) -> Floats:
    """Keep the `most` columns with the best scores, less those that repeat a better one."""
    kept: list[int] = []
    for column in np.argsort(-scores):
        if len(kept) < most and np.all(filters[:, kept].T @ filters[:, column] < _SAME_FILTER):
            kept.append(column)
    return filters[:, kept]


def _search(white: Floats, starts: Floats, dipoles: Dictionary | None, spread: Mapper) -> Floats:
    """Ascend the contrast from many starts, keeping fewer and fewer of the best."""
    filters = _unit(starts).astype(np.float32)
    for steps, most in _SCHEDULE:
        for _ in range(steps):
            filters, contrast = _fixed_point_step(white, filters, spread)
            filters = _unit(dipoles.nearest(filters) if dipoles else filters)
        filters = _distinct(filters, contrast, most)
    return filters


def _average_spikes(white: Floats, course: Floats, timeline: Timeline) -> tuple[Floats, Peaks]:
    """Give the direction of the mean at a filter's spikes, and its peaks.

    Each peak's height is cross-validated: it comes from a filter made of the other spikes.
    """
    peaks = find_peaks(course, timeline)
    own = np.isin(peaks.samples, peaks.spikes)[:, None] * _clip_outliers(white[peaks.samples])
    others = _unit((own.sum(axis=0) - own).T).T
    peaks = replace(peaks, heights=np.sum(white[peaks.samples] * others, axis=1) / peaks.levels)
    return _unit(_clip_outliers(white[peaks.spikes]).sum(axis=0)), peaks


def _refine_free(white: Floats, filters: Floats, timeline: Timeline) -> list[SpikeTrain]:
    """Alternate between marking spikes and averaging them, for each row of `filters`."""
    for _ in range(_AVERAGING_STEPS):
        moved = [(*_average_spikes(white, one, timeline), one) for one in filters @ white.T]
        moved = [one for one in moved if len(one[1].spikes) >= 2]
        if not moved:
            break
        filters = np.array([direction for direction, _, _ in moved])
    return [weigh_peaks(u, course, peaks, white.shape[1], timeline) for u, peaks, course in moved]


def _weigh_fixed(white: Floats, filters: Floats, timeline: Timeline) -> list[SpikeTrain]:
    return [
        weigh_peaks(direction, course, find_peaks(course, timeline), _DIPOLE_FREEDOM, timeline)
        for direction, course in zip(filters, filters @ white.T, strict=True)
    ]


def _largest_samples(white: Floats, count: int) -> Floats:
    """Take the largest sample of each of `count` stretches: a strong spike is among them."""
    stretches = np.array_split(white, min(count, len(white)))
    return np.array([part[np.einsum("ij,ij->i", part, part).argmax()] for part in stretches]).T


def _worth_keeping(candidates: list[Candidate]) -> list[Candidate]:
    """Keep the best of each group of like directions: by the model, and then by evidence."""

    def merit(one: Candidate) -> tuple[float, float]:
        odds = min(one.judged.log_odds, _CERTAIN) if one.is_probable else -np.inf
        return odds, one.train.evidence

    kept: list[Candidate] = []
    for one in sorted(candidates, key=merit, reverse=True):
        cosines = [abs(one.train.direction @ other.train.direction) for other in kept]
        if (one.is_probable or one.is_faint_train) and max(cosines, default=0) < _SAME_DIRECTION:
            kept.append(one)
    return kept


def _round(
    white: Floats,
    judge: FilterJudge,
    hints: Floats,
    dipoles: Dictionary | None,
    rng: np.random.Generator,
    spread: Mapper,
) -> list[Candidate]:
    """Search among free filters, and among dipoles if that finds nothing clear."""
    timeline = judge.band.timeline

    def judged(refine: Callable[..., list[SpikeTrain]], filters: Floats) -> list[Candidate]:
        parts = spread(lambda half: refine(white, half, timeline), np.array_split(filters, 2))
        return spread(lambda one: judge(one, white, refine is _refine_free), [*chain(*parts)])

    stride = max(1, int(timeline.sfreq_hz // _SEARCH_HZ), len(white) // _MOST_SEARCH_SAMPLES)
    sample = _clip_outliers(white[::stride])
    random = rng.normal(size=(len(hints), _RANDOM_STARTS))
    starts = np.hstack([hints, -hints, _largest_samples(sample, _SAMPLE_STARTS), random])
    free = _search(sample, starts, None, spread).T
    found = judged(_refine_free, free)
    if clear := [one for one in _worth_keeping(found) if one.train.independence > _CLEAR]:
        return clear
    if dipoles:
        starts = np.column_stack([dipoles.sweep(sample, rng, spread), *free])
        found += judged(_weigh_fixed, _search(sample, starts, dipoles, spread).T)
    return _worth_keeping(found)


def pursue_spikes(
    judge: FilterJudge,
    hints: Floats,
    promising: Sequence[int],
    dipoles: Dictionary | None,
    seed: int,
) -> list[Candidate]:
    """Find spatial filters whose spikes are probable, or faint and too many for chance.

    This is projection pursuit with deflation: what one round finds is projected out before the
    next, so that it hides no weaker source.

    Parameters
    ----------
    judge : FilterJudge
        Holds the whitened spike band, of shape (n_samples, n_dimensions), and judges a filter.
    hints : array, shape (n_dimensions, n_components)
        ICA's filters, as unit vectors in the band. The search starts from them, among others.
    promising : sequence of int
        The hints whose own events may be spikes. They are also tried as they are, since a
        polyspike's peaks of both signs give the search no slope.
    dipoles : Dictionary or None
        Filters matched to dipoles, where the channels' positions are known.
    seed : int
        Of the random starts.

    Returns
    -------
    list of Candidate
        The probable ones, then the clearest faint ones. Their spikes are samples of the band.

    References
    ----------
    Hyvärinen (1999), for the fixed-point iteration.
    """
    white, timeline, found = judge.band.white.copy(), judge.band.timeline, list[Candidate]()
    most = min(white.shape[1], _MOST_SOURCES)
    rng = np.random.default_rng(seed)
    with threads() as spread:
        for _ in range(_ROUNDS):
            new = _round(white, judge, hints, dipoles, rng, spread)
            found += new
            is_spent = not any(one.is_probable for one in new) and len(_faint(found)) >= _MOST_FAINT
            if not new or is_spent or len(found) >= most:
                break
            basis = np.linalg.qr(np.array([one.train.direction for one in new]).T)[0]
            for block in np.array_split(white, 1 + len(white) // 4096):
                block -= (block @ basis) @ basis.T
            dipoles = dipoles.without(basis) if dipoles else None
    whole = judge.band.white
    plain = _weigh_fixed(whole, hints.T[list(promising)], timeline)
    for one in _worth_keeping([judge(one, whole, False) for one in plain]):
        found = _with_component(found, one)
    return [*(one for one in found if one.is_probable), *_faint(found)[:_MOST_FAINT]][:most]


def _faint(found: list[Candidate]) -> list[Candidate]:
    faint = [one for one in found if not one.is_probable]
    return sorted(faint, key=lambda one: -one.train.evidence)


def _with_component(found: list[Candidate], component: Candidate) -> list[Candidate]:
    """Add a component that the search missed, or give its better odds to the filter it shares."""
    cosines = np.abs([one.train.direction @ component.train.direction for one in found])
    if np.sum(cosines**2) < _SAME_DIRECTION:
        return [*found, component]
    likest = int(cosines.argmax())
    if (
        cosines[likest] > _SAME_COMPONENT
        and component.judged.log_odds > found[likest].judged.log_odds
    ):
        better = replace(found[likest], judged=component.judged)
        return [
            *found[:likest],
            better if found[likest].is_probable else component,
            *found[likest + 1 :],
        ]
    return found
