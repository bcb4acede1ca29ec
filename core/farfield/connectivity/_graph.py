"""From coupling in windows to a directed graph, and to the signal that leads it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from farfield._types import Bools, Floats, Ints
from farfield.connectivity._significance import alignment_p_value
from farfield.connectivity._windows import MAX_BLOCKS, Coupling

FALSE_LINK_RATE = 0.01
"""The chance of any link at all between independent signals."""
MIN_BLOCKS = 6
"""A recording with fewer windows that do not overlap is too short to test links."""
SIMULTANEOUS_S = 0.004
"""A lag up to this long names no leader."""
_LAG_DRAWS = 200
_LEAST_AGREEMENT = 0.85
"""The mean sign of the resampled lags that gives a link a direction: over nine in ten agree."""

STABLE = 0.9
"""The share of resamplings in which a leader must lead."""
_LEADER_DRAWS = 100


def count_followers(leads: Bools) -> Ints:
    """Count the signals that follow each, directly or not. `leads[i, j]` says that i leads j."""
    counts: Ints = np.isfinite(shortest_path(leads, unweighted=True)).sum(axis=1) - 1
    return counts


@dataclass(frozen=True)
class Graph:
    """Each matrix is (signals, signals)."""

    strength: Floats
    """Symmetric."""
    lag_s: Floats
    """Antisymmetric; positive when the row comes first."""
    direction: Floats
    """Antisymmetric, from -1 to 1; positive when the row leads."""
    linked: Bools

    @property
    def leads(self) -> Bools:
        return self.linked & (self.direction > 0)

    @property
    def out_strength(self) -> Floats:
        return np.where(self.leads, self.strength, 0).sum(axis=1)

    def leaders_first(self) -> Ints:
        """Order by how many signals follow, directly or not, and then by out-strength.

        Out-strength alone would put a clean follower ahead of a faint leader.
        """
        return np.lexsort((-self.out_strength, -count_followers(self.leads)))


def direction_index(coupling: Coupling) -> Floats:
    """Compute ½[sgn(h²xy − h²yx) + sgn(τxy − τyx)] in each window (Wendling 2001).

    A symmetric measure has the lag's sign alone.
    """
    values, lags = coupling.values, coupling.lags
    if coupling.symmetric:
        return np.sign(lags).astype(np.float32)
    return (np.sign(values - _swap(values)) + np.sign(lags - _swap(lags))) / 2


def plain_graph(coupling: Coupling, sfreq_hz: float, threshold: float) -> Graph:
    """Average over all windows, and orient by the direction index (Medina Villalon 2024)."""
    mean = coupling.values.mean(axis=0, dtype=np.float64)
    strength = np.maximum(mean, mean.T)
    lags = coupling.lags.mean(axis=0)
    lag_s = (lags - lags.T) / 2 / sfreq_hz
    direction = direction_index(coupling).mean(axis=0, dtype=np.float64)
    direction[np.abs(lag_s) <= SIMULTANEOUS_S] = 0
    linked = (strength >= threshold) & (strength > 0) & ~np.eye(len(mean), dtype=bool)
    return Graph(strength, lag_s, direction, linked)


def evidence_graph(
    coupling: Coupling, sfreq_hz: float, threshold: float, p_value: Floats | None = None
) -> Graph:
    """Average over windows first and choose the lag afterwards, so that noise cancels.

    A pair is linked when separate blocks of the recording agree on the lag. The direction rests on
    the lag alone: the asymmetry of h² says which signal is cleaner, not which comes first.
    `p_value`, from surrogates, replaces the test in closed form.
    """
    n = coupling.values.shape[1]
    strength, lag_s, direction = np.zeros((3, n, n))
    linked = np.zeros((n, n), bool)
    pairs = list(zip(*np.triu_indices(n, 1), strict=True))
    for i, j in pairs:
        forward, backward = coupling.profiles[:, i, j], coupling.profiles[:, j, i, ::-1]
        profiles = (forward + backward) / 2
        best = profiles.sum(axis=0).argmax()
        strength[i, j] = max(forward[:, best].sum(), backward[:, best].sum())
        if strength[i, j] > 0:
            lags_s = (np.arange(profiles.shape[1]) - profiles.shape[1] // 2) / sfreq_hz
            lag_s[i, j] = lags_s[best]
            direction[i, j] = lag_agreement(profiles, lags_s)
            linked[i, j] = strength[i, j] >= threshold and (
                alignment_p_value(profiles) <= FALSE_LINK_RATE / len(pairs)
                if p_value is None
                else p_value[i, j] <= FALSE_LINK_RATE
            )
    return Graph(strength + strength.T, lag_s - lag_s.T, direction - direction.T, linked | linked.T)


def _bootstrap_counts(n_blocks: int, n_draws: int) -> Ints:
    """Draw blocks with replacement, and give how often each came, as (n_draws, n_blocks)."""
    return np.random.default_rng(0).multinomial(n_blocks, np.full(n_blocks, 1 / n_blocks), n_draws)


def lag_agreement(profiles: Floats, lags_s: Floats) -> float:
    """Give the mean sign of the best lag over bootstrap samples of blocks, or 0 if in doubt."""
    draws = _bootstrap_counts(len(profiles), _LAG_DRAWS)
    signs = np.where(np.abs(lags_s) > SIMULTANEOUS_S, np.sign(lags_s), 0)
    agreement = signs[(draws @ profiles).argmax(axis=1)].mean()
    is_clear = agreement * signs[profiles.sum(axis=0).argmax()] >= _LEAST_AGREEMENT
    return float(agreement) if is_clear else 0.0


def _swap(per_window: Floats | Ints) -> Floats | Ints:
    return per_window.swapaxes(1, 2)


@dataclass(frozen=True)
class Leader:
    row: int
    stability: float
    """The share of resamplings in which it leads."""


def _block_weights(count: int) -> Floats:
    """Give each block's weight in each bootstrap sample, as (draws, blocks)."""
    return _bootstrap_counts(count, _LEADER_DRAWS) / count


def _alone_ahead(scores: Floats) -> int | None:
    best = int(scores.argmax())
    return best if scores[best] > 0 and np.sum(scores == scores[best]) == 1 else None


def _most_followed(leads: Bools) -> int | None:
    """Find the one signal that most others follow, directly or not, and that follows none."""
    return _alone_ahead(np.where(leads.any(axis=0), 0, count_followers(leads)))


def evidence_leader(coupling: Coupling, graph: Graph, sfreq_hz: float) -> Leader | None:
    """Find the leader of an `evidence_graph`. Each bootstrap sample finds every lag anew."""
    if (row := _most_followed(graph.leads)) is None:
        return None
    weights, n_lags = _block_weights(len(coupling.profiles)), coupling.profiles.shape[3]
    lags_s = (np.arange(n_lags) - n_lags // 2) / sfreq_hz
    leads = np.zeros((_LEADER_DRAWS, *graph.linked.shape), bool)
    for i, j in np.argwhere(np.triu(graph.linked)):
        profiles = coupling.profiles[:, i, j] + coupling.profiles[:, j, i, ::-1]
        best_s = lags_s[(weights @ profiles).argmax(axis=1)]
        leads[:, i, j], leads[:, j, i] = best_s > SIMULTANEOUS_S, best_s < -SIMULTANEOUS_S
    return Leader(row, float(np.mean([_most_followed(one) == row for one in leads])))


def plain_leader(coupling: Coupling, graph: Graph) -> Leader | None:
    """Find the leader of a `plain_graph`: the greatest out-strength (Medina Villalon 2024)."""
    if (row := _alone_ahead(graph.out_strength)) is None:
        return None
    count = min(MAX_BLOCKS, len(coupling.values))
    values, directions = (
        np.tensordot(
            _block_weights(count), [part.mean(axis=0) for part in np.array_split(x, count)], 1
        )
        for x in (coupling.values, direction_index(coupling))
    )
    directed = graph.leads | graph.leads.T
    strengths = np.maximum(values, values.swapaxes(1, 2)) * directed * (directions > 0)
    return Leader(row, float(np.mean([_alone_ahead(one) == row for one in strengths.sum(axis=2)])))
