"""Take from maps and time courses what sources that fire with them have put there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linear_sum_assignment

from farfield._sources import Sources
from farfield._types import Floats
from farfield.localization._lcmv import local_maxima
from farfield.localization._lead_field import LeadField
from farfield.localization._measured import MeasuredMap
from farfield.localization._scan import refine, scan

SAME_MAP = 0.8
"""Whitened maps that correlate more than this are of one source."""
_CLEAR_FIT = 0.55  # the goodness of fit from which a dipole counts as a source of the map
_LEAK_LEFT = 0.15
"""Of the cleaned map's size. With more, a later fit could return to the other source."""

_WORST_CONDITION = 10  # of a remix; a higher condition number amplifies noise


@dataclass(frozen=True)
class OwnMap:
    """A dipole within a map, and that map cleaned of the other sources."""

    position: Floats
    dipole_map: Floats
    """On the model's rows."""
    white: Floats
    """The same whitened, of unit length."""
    gof: float
    measured: MeasuredMap


def _projected_whitener(whitener: Floats, leaks: Floats) -> Floats:
    """Whiten, and project out the (patterns, rows) of `leaks`."""
    return null_space(leaks @ whitener.T).T @ whitener if len(leaks) else whitener


def own_map(
    lead: LeadField, whitener: Floats, to_rows: Floats, measured: MeasuredMap, start: int
) -> OwnMap:
    """Descend from a grid point to the nearest dipole within the map's patterns (Mosher 1998)."""
    values, leaks = to_rows @ measured.values, measured.leaks @ to_rows.T
    projected = _projected_whitener(whitener, leaks)
    dipole = refine(lead, projected, values[None], np.array([start]))
    dipole_map = dipole.moments[0] @ lead.at(dipole.positions)[0]
    amounts = np.linalg.lstsq(whitener @ leaks.T, whitener @ (values - dipole_map))[0]
    blocks = measured.blocks.copy()
    blocks[:, 0] -= np.einsum("l,blc->bc", amounts, blocks[:, 1:])
    white = whitener @ dipole_map
    sizes = np.linalg.norm(leaks @ whitener.T, axis=1, keepdims=True)
    blocks[:, 1:] *= _LEAK_LEFT * np.linalg.norm(white) / sizes
    return OwnMap(
        position=dipole.positions[0],
        dipole_map=dipole_map,
        white=white / np.linalg.norm(white),
        gof=float(1 - dipole.costs[0] / np.sum((projected @ values) ** 2)),
        measured=replace(measured, blocks=blocks),
    )


def dipoles_within(
    lead: LeadField, whitener: Floats, to_rows: Floats, measured: MeasuredMap
) -> list[OwnMap]:
    """Fit one dipole for each source that the map's patterns hold."""
    projected = _projected_whitener(whitener, measured.leaks @ to_rows.T)
    gof = scan(lead.grid, projected, (to_rows @ measured.values)[None])[:, 0]
    starts = local_maxima(gof, lead.space)[: 1 + 2 * len(measured.leaks)]
    fits = [own_map(lead, whitener, to_rows, measured, int(start)) for start in starts]
    return [fit for fit in fits if fit.gof > _CLEAR_FIT]


def untangled(
    lead: LeadField, whitener: Floats, to_rows: Floats, maps: Sequence[MeasuredMap]
) -> list[MeasuredMap]:
    """Give each map a source of its own.

    ICA answers two sources that fire together with their sum and their difference, and the
    stronger source can dominate both. A map that is left without a source stays as it is.
    """
    fits = [
        (k, fit)
        for k, one in enumerate(maps)
        for fit in dipoles_within(lead, whitener, to_rows, one)
    ]
    sources: list[Floats] = []
    offered: dict[tuple[int, int], OwnMap] = {}
    for k, fit in sorted(fits, key=lambda pair: -pair[1].gof):
        same = [j for j, white in enumerate(sources) if abs(white @ fit.white) > SAME_MAP]
        offered.setdefault((k, same[0] if same else len(sources)), fit)
        sources += [] if same else [fit.white]
    if not sources:
        return list(maps)
    white = whitener @ to_rows @ np.array([one.values for one in maps]).T
    shares = np.abs(
        np.linalg.lstsq(np.array(sources).T, white / np.linalg.norm(white, axis=0))[0].T
    )
    worth = np.zeros_like(shares)
    for pair in offered:
        worth[pair] = 1 + shares[pair]
    own = {
        k: offered.get((k, j))
        for k, j in zip(*linear_sum_assignment(worth, maximize=True), strict=True)
    }
    return [best.measured if (best := own.get(k)) else one for k, one in enumerate(maps)]


def without_leaks(sources: Sources, cleaned: Floats, whitener: Floats) -> Sources:
    """Remix the first sources so that their maps come closest to `cleaned` (channels, sources).

    Sources that fire together are not independent, so each separated map holds some of the
    others. The dipole fit tells how much. A remix that would blur two sources into one is not made.
    """
    assert sources.maps is not None
    if (count := cleaned.shape[1]) < 2:
        return sources
    remix = np.eye(len(sources.names))
    mixed = whitener @ sources.maps[:, :count]
    remix[:count, :count] = np.linalg.lstsq(mixed, whitener @ cleaned, rcond=1e-3)[0]
    if np.linalg.cond(remix[:count, :count]) > _WORST_CONDITION:
        return sources
    courses = np.linalg.inv(remix).astype(np.float32) @ sources.courses
    spread = courses.std(axis=1)
    return replace(sources, courses=courses / spread[:, None], maps=sources.maps @ remix * spread)
