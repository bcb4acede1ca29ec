"""Which sources ICA and the beamformer both found, and one ranking of them all."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from farfield._sources import Sources
from farfield.connectivity._graph import count_followers
from farfield.results._network import (
    GRADES,
    Link,
    LocatedSource,
    MegSource,
)

_LEAST_CORRELATION = 0.5
"""Between the time courses of twins: the two methods' views of one source."""
_APART_MM = (10, 25)
"""Twins lie within their two radii together, counted as no less and no more than this."""


def find_twins(located: Sequence[LocatedSource], first: Sources, second: Sources) -> dict[str, str]:
    """Pair the sources that agree in place and in time course, and map each name to the other."""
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


def agreed_leader(sources: Sequence[MegSource], leaders: Sequence[str]) -> str | None:
    """Choose, of the methods' stable leaders, the one that the other is a twin of, or follows.

    One method may have missed the true leader. Its own is then a follower in the other's network.
    """
    named = {source.name: source for source in sources}
    trusted = [named[name] for name in leaders if named[name].reliability != "unreliable"]
    if len(trusted) == 2 and trusted[0].same_as != trusted[1].name:
        trusted = [
            one for one, other in (trusted, trusted[::-1]) if other.same_as and not one.same_as
        ]
    return trusted[0].name if trusted else None


def rank(
    sources: Sequence[MegSource], links: Sequence[Link], leader: str | None
) -> list[MegSource]:
    """Order the sources: the leader, then what both methods found. Twins count as one source.

    Links order the rest only under a stable leader. Otherwise the evidence does.
    """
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
    strengths = np.array([max(one.out_strength for one in group) for group in members])
    alone = np.array([len(group) == 1 for group in members])
    is_leader = np.arange(len(members)) == row.get(leader or "")
    evidence = np.array([max(one.probability or 0 for one in group) for group in members])
    keys = (grades, -strengths, -count_followers(leads)) if leader else (-evidence,)
    order = np.lexsort((*keys, alone, ~is_leader, ~trusted))
    return [source for k in order for source in members[k]]
