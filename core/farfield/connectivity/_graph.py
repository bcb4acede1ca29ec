"""From coupling in windows to a directed graph."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from farfield._types import Bools, Floats, Ints
from farfield.connectivity._significance import alignment_p_value
from farfield.connectivity._windows import Coupling

FALSE_LINK_RATE = 0.01
"""The chance of any link at all between independent signals."""
MIN_BLOCKS = 6
SIMULTANEOUS_S = 0.004
"""A lag up to this long names no leader."""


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
        followers = np.isfinite(shortest_path(self.leads, unweighted=True)).sum(axis=1)
        return np.lexsort((-self.out_strength, -followers))


def direction_index(coupling: Coupling) -> Floats:
    """Wendling 2001, for each window: ½[sgn(h²xy − h²yx) + sgn(τxy − τyx)].

    A symmetric measure has the lag's sign alone.
    """
    values, lags = coupling.values, coupling.lags
    if coupling.symmetric:
        return np.sign(lags).astype(np.float32)
    return (np.sign(values - _swap(values)) + np.sign(lags - _swap(lags))) / 2


def plain_graph(coupling: Coupling, sfreq_hz: float, threshold: float) -> Graph:
    """Medina Villalon 2024: means over all windows, oriented by the direction index."""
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


def lag_agreement(profiles: Floats, lags_s: Floats) -> float:
    """The mean sign of the best lag over resampled blocks, or 0 where that sign is in doubt."""
    n = len(profiles)
    draws = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), 200)
    signs = np.where(np.abs(lags_s) > SIMULTANEOUS_S, np.sign(lags_s), 0)
    agreement = signs[(draws @ profiles).argmax(axis=1)].mean()
    return float(agreement) if agreement * signs[profiles.sum(axis=0).argmax()] >= 0.85 else 0.0


def _swap(per_window: Floats | Ints) -> Floats | Ints:
    return per_window.swapaxes(1, 2)
