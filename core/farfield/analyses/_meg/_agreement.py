"""Which sources ICA and the beamformer both found, and one ranking of them all."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path

from farfield._sources import Sources
from farfield.analyses._network import Link, LocatedSource, Network, RankedSource
from farfield.localization._verdict import GRADES

_LEAST_CORRELATION = 0.5
_APART_MM = (10, 25)
"""Twins lie within their two radii together, counted as no less and no more than this."""


class MegSource(RankedSource):
    found_by_both: bool
    same_as: str | None
    """The other method's name for this source."""


class MegNetwork(Network):
    sources: list[MegSource]  # type: ignore[assignment]
    """The leader first, then those that both methods found. Twins stand together."""


def find_twins(located: Sequence[LocatedSource], first: Sources, second: Sources) -> dict[str, str]:
    """Pairs that agree in place and in time course, each name mapped to the other."""
    if not first.names or not second.names:
        return {}
    places = {source.name: source for source in located}
    count = len(first.names)
    alike = np.abs(np.corrcoef(first.courses, second.courses)[:count, count:])
    for i, j in np.ndindex(alike.shape):
        one, other = places[first.names[i]], places[second.names[j]]
        reach = np.clip(one.confidence_radius_mm + other.confidence_radius_mm, *_APART_MM)
        alike[i, j] *= np.linalg.norm(np.subtract(one.position_mm, other.position_mm)) <= reach
    pairs = [
        (first.names[i], second.names[j])
        for i, j in zip(*linear_sum_assignment(alike, maximize=True), strict=True)
        if alike[i, j] > _LEAST_CORRELATION
    ]
    return dict(pairs) | {other: one for one, other in pairs}


def rank(sources: Sequence[MegSource], links: Sequence[Link]) -> list[MegSource]:
    """Twins count as one source, which leads whatever either of them leads."""
    groups: dict[str, list[MegSource]] = {}
    for source in sources:
        groups.setdefault(source.same_as if source.same_as in groups else source.name, []).append(
            source
        )
    if not groups:
        return []
    members = list(groups.values())
    row = {source.name: k for k, group in enumerate(members) for source in group}
    grades = np.array([min(GRADES.index(one.reliability) for one in group) for group in members])
    trusted = grades < GRADES.index("unreliable")
    votes = np.zeros((len(members), len(members)))
    for link in links:
        votes[row[link.source], row[link.target]] += link.direction * link.strength
    leads = (votes > votes.T) & trusted & trusted[:, None]
    followers = np.isfinite(shortest_path(leads, unweighted=True)).sum(axis=1) - 1
    strengths = np.array([max(one.out_strength for one in group) for group in members])
    alone = np.array([len(group) == 1 for group in members])
    is_leader = (followers == followers.max()) & (followers > 0)
    order = np.lexsort((grades, -strengths, -followers, alone, ~is_leader, ~trusted))
    return [source for k in order for source in members[k]]
