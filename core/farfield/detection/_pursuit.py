"""Find the spatial filters whose output holds repeated spikes, however weak.

ICA weighs every sample alike, so it loses a source that is quiet between rare, small spikes. Here
a filter is moved toward the mean of the data at its own peaks until it settles. Filters are free
at first. Where the channels' positions are known, filters matched to dipoles are tried last.
"""

from dataclasses import replace
from itertools import chain

import numpy as np

from farfield._threads import Mapper, threads
from farfield._types import Floats
from farfield.detection._dipolar import Dictionary
from farfield.detection._evidence import Peaks, Spiking, find_peaks, weigh
from farfield.detection._spike_band import SpikeBand
from farfield.preprocessing._timeline import Timeline

_SEARCH_HZ = 120
_MOST_SEARCH_SAMPLES = 120_000
_ROUNDS = 5
_MOST_SOURCES = 24
_DIPOLE_FREEDOM = 5
# A free filter that is less independent than this gains from being held to a dipole.
_CLEAR = 0.85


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


def _significant(candidates: list[Spiking]) -> list[Spiking]:
    """The best of each group of like directions."""
    kept: list[Spiking] = []
    for one in sorted(candidates, key=lambda one: -one.evidence):
        apart = all(abs(one.direction @ other.direction) < 0.3 for other in kept)
        if one.evidence > 1 and one.train.is_spiking and apart:
            kept.append(one)
    return kept


def _round(
    white: Floats,
    timeline: Timeline,
    hints: Floats,
    dipoles: Dictionary | None,
    rng: np.random.Generator,
    spread: Mapper,
) -> list[Spiking]:
    stride = max(1, int(timeline.sfreq_hz // _SEARCH_HZ), len(white) // _MOST_SEARCH_SAMPLES)
    sample = _tamed(white[::stride])
    starts = np.hstack([hints, -hints, _loudest(sample, 48), rng.normal(size=(len(hints), 16))])
    free = _search(sample, starts, None, spread).T
    parts = spread(lambda half: _settle_free(white, half, timeline), np.array_split(free, 2))
    settled = [*chain(*parts)]
    if clear := [one for one in _significant(settled) if one.independence > _CLEAR]:
        return clear
    if dipoles:
        starts = np.column_stack([dipoles.sweep(sample, rng, spread), *free])
        held = np.array_split(_search(sample, starts, dipoles, spread).T, 2)
        settled += chain(*spread(lambda half: _settle_dipolar(white, half, timeline), held))
    return _significant(settled)


def pursue_spikes(
    band: SpikeBand, hints: Floats, dipoles: Dictionary | None, seed: int
) -> list[Spiking]:
    """All significant spiking directions. `hints` are filters worth a try.

    What one round finds is projected out before the next, so that it hides no weaker source.
    """
    white, found = band.white.copy(), list[Spiking]()
    most = min(white.shape[1], _MOST_SOURCES)
    rng = np.random.default_rng(seed)
    with threads() as spread:
        for _ in range(_ROUNDS):
            new = _round(white, band.timeline, hints, dipoles, rng, spread)
            found += new
            if not new or len(found) >= most:
                break
            basis = np.linalg.qr(np.array([one.direction for one in new]).T)[0]
            for block in np.array_split(white, 1 + len(white) // 4096):
                block -= (block @ basis) @ basis.T
            dipoles = dipoles.without(basis) if dipoles else None
    return found[:most]
