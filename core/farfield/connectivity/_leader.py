"""The signal that leads, where resampling the recording leaves it in the lead."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from farfield._types import Bools, Floats
from farfield.connectivity._graph import SIMULTANEOUS_S, Graph, direction_index
from farfield.connectivity._windows import MAX_BLOCKS, Coupling

STABLE = 0.9
"""The share of resamplings in which a leader must lead."""
_DRAWS = 100


@dataclass(frozen=True)
class Leader:
    row: int
    stability: float
    """The share of resamplings in which it leads."""


def _block_weights(count: int) -> Floats:
    """(draws, blocks): how often each block is drawn, with replacement."""
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _DRAWS) / count


def _alone_ahead(scores: Floats) -> int | None:
    best = int(scores.argmax())
    return best if scores[best] > 0 and np.sum(scores == scores[best]) == 1 else None


def _most_followed(leads: Bools) -> int | None:
    """The one signal that most others follow, directly or not, and that follows none."""
    followers = np.isfinite(shortest_path(leads, unweighted=True)).sum(axis=1) - 1
    return _alone_ahead(np.where(leads.any(axis=0), 0, followers))


def evidence_leader(coupling: Coupling, graph: Graph, sfreq_hz: float) -> Leader | None:
    """The leader of an `evidence_graph`. Each resampling finds the lag of every link anew."""
    if (row := _most_followed(graph.leads)) is None:
        return None
    weights, n_lags = _block_weights(len(coupling.profiles)), coupling.profiles.shape[3]
    lags_s = (np.arange(n_lags) - n_lags // 2) / sfreq_hz
    leads = np.zeros((_DRAWS, *graph.linked.shape), bool)
    for i, j in np.argwhere(np.triu(graph.linked)):
        profiles = coupling.profiles[:, i, j] + coupling.profiles[:, j, i, ::-1]
        best_s = lags_s[(weights @ profiles).argmax(axis=1)]
        leads[:, i, j], leads[:, j, i] = best_s > SIMULTANEOUS_S, best_s < -SIMULTANEOUS_S
    return Leader(row, float(np.mean([_most_followed(one) == row for one in leads])))


def plain_leader(coupling: Coupling, graph: Graph) -> Leader | None:
    """The leader of a `plain_graph`, which has the greatest out-strength (Medina Villalon 2024)."""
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
