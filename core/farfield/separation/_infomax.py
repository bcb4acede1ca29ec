"""Infomax (Bell 1995) and extended Infomax (Lee 1999), by preconditioned L-BFGS (Ablin 2018).

The unmixing moves along `expm(step) @ W`. On that path the slope of the loss is the inner product
of the relative gradient and the step, so the line search never needs the loss and its logarithms.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from farfield._threads import Mapper, threads
from farfield._types import Floats, Progress, no_progress
from farfield.separation._rotation import Rotation

_BLOCK_VALUES = 65_536  # a block and its two products stay in a core's cache
_STREAMS = 4
_MEMORY = 15
_LONGEST_STEP = 0.5
_LEAST_CURVATURE = 0.02
_CURVATURE_EVERY = 10
_COARSE_SAMPLES_PER_COMPONENT = 100
# Between nearly Gaussian components the loss is flat, and further steps only fit the sample's own
# noise. That is worth n²/2 in log likelihood, so the descent ends once its steps win a small share
# of it. Steps that cost next to nothing are taken anyway.
_PLATEAU_STEPS = 8
_PLATEAU_SHARE = 0.005
_FREE_MULTIPLICATIONS = 5e9


@dataclass(frozen=True)
class _Moments:
    """Of y = Wx and t, which is tanh(y) for the extended density and tanh(y / 2) otherwise."""

    ty: Floats
    tt: Floats
    yy: Floats
    ttyy: Floats | None


class _Objective:
    """The Infomax loss on one set of whitened samples, known by its derivatives."""

    def __init__(self, white: Floats, extended: bool, spread: Mapper) -> None:
        self.count, size = white.shape
        self.extended = extended
        self._spread = spread
        self._rows = max(256, _BLOCK_VALUES // size)
        self._streams = np.array_split(white, _STREAMS if white.size > 8 * _BLOCK_VALUES else 1)
        grams = spread(lambda part: (part.T @ part).astype(float), self._streams)
        self._covariance = np.sum(grams, axis=0) / self.count

    def moments(self, unmixing: Floats, with_curvature: bool) -> _Moments:
        gain = 1.0 if self.extended else 0.5
        weights = np.ascontiguousarray(gain * unmixing.T, np.float32)
        parts = self._spread(lambda x: self._sums(x, weights, with_curvature), self._streams)
        ty, ttyy, tt = (np.sum(part, axis=0) / self.count for part in zip(*parts, strict=True))
        yy = unmixing @ self._covariance @ unmixing.T
        return _Moments(ty / gain, tt, yy, ttyy / gain**2 if with_curvature else None)

    def _sums(self, x: Floats, weights: Floats, curved: bool) -> tuple[Floats, Floats, Floats]:
        ty, ttyy, tt = np.zeros(weights.shape), np.zeros(weights.shape), np.zeros(len(weights))
        for start in range(0, len(x), self._rows):
            y = x[start : start + self._rows] @ weights
            t = np.tanh(y)
            ty += t.T @ y
            if self.extended:
                tt += np.einsum("ij,ij->j", t, t)
            if curved:
                ttyy += np.square(t, out=t).T @ np.square(y, out=y)
        return ty, ttyy, tt

    def gradient(self, at: _Moments, signs: Floats) -> Floats:
        score = at.yy + signs[:, None] * at.ty if self.extended else at.ty
        return score - np.eye(len(signs))

    def curvature(self, at: _Moments, signs: Floats) -> Floats:
        """E[score'(y_i) y_j²], raised until each pair's 2 x 2 block is positive definite."""
        assert at.ttyy is not None
        power = np.diag(at.yy)
        slope = power - at.ttyy
        h = power + signs[:, None] * slope if self.extended else slope / 2
        lowest = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
        raised = h + np.maximum(_LEAST_CURVATURE - lowest, 0)
        np.fill_diagonal(raised, np.diag(h) + 1)
        return raised

    def signs(self, at: _Moments, signs: Floats) -> Floats:
        """+1 for super-Gaussian components. One too close to Gaussian to tell keeps its sign."""
        if not self.extended:
            return signs
        excess = (1 - at.tt) * np.diag(at.yy) - np.diag(at.ty)
        return np.where(np.abs(excess) > 0.5 / np.sqrt(self.count), np.sign(excess), signs)


def _precondition(gradient: Floats, h: Floats) -> Floats:
    determinant = h * h.T - 1
    np.fill_diagonal(determinant, 1)
    solved = (h.T * gradient - gradient.T) / determinant
    np.fill_diagonal(solved, np.diag(gradient) / np.diag(h))
    return solved


def _direction(gradient: Floats, h: Floats, history: deque[tuple[Floats, Floats]]) -> Floats:
    """L-BFGS's two loops over past steps and the changes of gradient that they made."""
    q = gradient.copy()
    weights = []
    for step, change in reversed(history):
        weights.append(np.vdot(step, q) / np.vdot(step, change))
        q -= weights[-1] * change
    z = _precondition(q, h)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        z += (weight - np.vdot(change, z) / np.vdot(step, change)) * step
    return -z


def _spectral_norm(matrix: Floats) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(matrix @ matrix.T)[-1]))


def _descend(
    objective: _Objective,
    unmixing: Floats,
    signs: Floats,
    tolerance: float,
    max_iter: int,
    progress: Progress,
    free: float = _FREE_MULTIPLICATIONS,
) -> tuple[Rotation, Floats]:
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    at = objective.moments(unmixing, with_curvature=True)
    curved = at
    gains: deque[float] = deque(maxlen=_PLATEAU_STEPS)
    least_gain = _PLATEAU_SHARE * unmixing.size / (2 * objective.count)
    free_steps = max(_PLATEAU_STEPS, free / (unmixing.size * objective.count))
    for iteration in range(max_iter + 1):
        if not np.array_equal(latest := objective.signs(at, signs), signs):
            signs = latest
            history.clear()
        gradient = objective.gradient(at, signs)
        flat = iteration >= free_steps and np.mean(gains) < least_gain
        converged = bool(flat or np.abs(gradient).max() < tolerance)
        if converged or iteration == max_iter:
            break
        progress(iteration / max_iter, "separating")
        curved = at if at.ttyy is not None else curved
        step = _direction(gradient, objective.curvature(curved, signs), history)
        if np.linalg.norm(step) > _LONGEST_STEP:
            step *= min(1, _LONGEST_STEP / _spectral_norm(step))
        for attempt in range(6):
            moved = expm(step) @ unmixing
            at = objective.moments(moved, (iteration + 1) % _CURVATURE_EVERY == 0)
            change = objective.gradient(at, signs) - gradient
            # Past 1.8 the step has climbed the valley's far side nearly as high as it began.
            overshoot = np.vdot(step, change) / -np.vdot(step, gradient)
            if overshoot < 1.8 or attempt == 5:
                break
            step /= min(float(overshoot), 10)
        unmixing = moved
        gains.append(abs(float(np.vdot(step, gradient + change / 2))))
        if overshoot > 1e-3:
            history.append((step, change))
    return Rotation(unmixing, converged, iteration), signs


def infomax(
    white: Floats,
    *,
    extended: bool = False,
    seed: int = 0,
    tolerance: float = 1e-4,
    max_iter: int = 500,
    start: Floats | None = None,
    progress: Progress = no_progress,
) -> Rotation:
    """Unmix whitened (samples, components), first on random subsets and at last on all samples.

    It has converged when no entry of the relative gradient exceeds `tolerance`, or when steps no
    longer raise the likelihood by a meaningful amount. A `start` from a like problem has had the
    subsets and the free steps already, and goes without them.
    """
    count, size = white.shape
    rng = np.random.default_rng(seed)
    subsets = [count // k for k in (32, 6) if count // k >= _COARSE_SAMPLES_PER_COMPONENT * size]
    unmixing: Floats = np.eye(size) * (1.0 if extended else 1.8)
    signs: Floats = np.ones(size)
    free = _FREE_MULTIPLICATIONS
    if start is not None:
        unmixing, subsets, free = start, [], 0
    with threads() as spread:
        for subset in subsets:
            coarse = _Objective(white[np.sort(rng.choice(count, subset, False))], extended, spread)
            rough = max(tolerance, 1 / np.sqrt(subset))
            fit, signs = _descend(coarse, unmixing, signs, rough, min(max_iter, 100), no_progress)
            unmixing = fit.unmixing
        whole = _Objective(white, extended, spread)
        return _descend(whole, unmixing, signs, tolerance, max_iter, progress, free)[0]
