"""Infomax (Bell 1995) and extended Infomax (Lee 1999), preconditioned as in Ablin 2018.

Steps with momentum on interleaved parts of the samples come close to the optimum in few passes, and
L-BFGS on all samples ends the fit. The unmixing moves along `expm(step) @ W`. On that path the
slope of the loss is the inner product of the relative gradient and the step, so neither descent
needs the loss and its logarithms.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from farfield._threads import Mapper, threads
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.separation._whitening import Rotation

# The loss. A block of samples and its two products stay in a core's cache.
_BLOCK_VALUES = 65_536
_FEWEST_ROWS = 256
# Sums are split this many ways on any machine, so rounding does not depend on its cores.
_STREAMS = 4
# The floor under the Hessian's eigenvalues, which keeps the preconditioner positive definite.
_LEAST_CURVATURE = 0.02
# A component changes sign once its excess is wrong by this much over the root of the sample count.
_SIGN_MARGIN = 0.5

# Both descents. A step's spectral norm is capped, since `_moved` is a truncated series.
_LONGEST_STEP = 0.5
# The logistic density has an SD of π / √3, so the standard fit starts near that scale.
_LOGISTIC_SD = 1.8

# The descent with momentum. Brain signals are smooth, so every eighth sample stands for all far
# better than a random eighth.
_PARTS = 8
# With fewer samples than this in a part, L-BFGS does the whole fit.
_FEWEST_SAMPLES_PER_COMPONENT = 16
# The learning rate, as a share of the Newton step, and the cap on what one part adds.
_RATE = 0.2
_LONGEST_PUSH = 0.3
# The parts' errors cancel over a pass, and the momentum lasts about that long.
_MOMENTUM = 0.93
# The weights of the old curvature and of one part's, whose estimate alone is noisy.
_OLD_CURVATURE, _NEW_CURVATURE = 0.6, 0.4
_MOST_PASSES = 16
# Over this many last passes, the learning rate falls to zero.
_COOLING = 2

# L-BFGS: the steps that it remembers, and the steps between two updates of the curvature, which
# costs one more matrix product.
_MEMORY = 15
_CURVATURE_EVERY = 10
# A step's overshoot is 1 at the minimum along its line. Past this, it has climbed the valley's far
# side nearly as high as it began, and is shortened.
_MOST_OVERSHOOT = 1.8
_MOST_BACKTRACKS = 5
_MOST_SHRINKAGE = 10
# A step with less overshoot has measured no positive curvature, and is not remembered.
_LEAST_OVERSHOOT = 1e-3


@dataclass(frozen=True)
class _Plateau:
    """When a descent stops for lack of gain.

    Between nearly Gaussian components the loss is flat, and steps only fit the sample's noise.

    So a descent ends once its last `steps` each win less than this `share` of `Loss.noise`. Steps
    that cost next to nothing are taken anyway.
    """

    share: float
    steps: int
    free_multiplications: float


_ROUGH = _Plateau(share=0.02, steps=3, free_multiplications=0)
_FINE = _Plateau(share=0.005, steps=4, free_multiplications=1e9)


@dataclass(frozen=True)
class Moments:
    """Sample moments of the sources y = Wx and of their nonlinearity t.

    t is tanh(y) for the extended density, and tanh(y / 2) otherwise.
    """

    ty: Floats
    slope: Floats | None
    """E[(1 - t_i²) y_j²], where it was asked for."""
    tt: Floats
    yy: Floats
    """This and `tt` serve the extended density only."""


class Loss:
    """The Infomax loss on whitened (samples, components), known by its derivatives.

    Only `signs` changes during a fit: +1 is super-Gaussian.
    """

    def __init__(self, white: Floats, extended: bool, spread: Mapper) -> None:
        self.count, size = white.shape
        self.noise = size**2 / (2 * self.count)
        """What fitting the sample's own noise wins, in log likelihood a sample."""
        self.extended = extended
        self.signs: Floats = np.ones(size)
        self._white = white
        self._spread = spread
        self._rows = max(_FEWEST_ROWS, _BLOCK_VALUES // size)
        self._covariance: Floats = np.eye(size)
        if extended:
            grams = spread(lambda x: (x.T @ x).astype(float), np.array_split(white, _STREAMS))
            self._covariance = np.sum(grams, axis=0) / self.count

    def moments(self, unmixing: Floats, with_slope: bool, part: slice = slice(None)) -> Moments:
        samples, gain = self._white[part], 1.0 if self.extended else 0.5
        weights = np.ascontiguousarray(gain * unmixing.T, np.float32)
        if len(samples) < _STREAMS * self._rows:
            sums = [self._sums(samples, weights, with_slope)]
        else:
            streams = np.array_split(samples, _STREAMS)
            sums = self._spread(lambda x: self._sums(x, weights, with_slope), streams)
        ty, slope, tt = (sum(each) / len(samples) for each in zip(*sums, strict=True))
        yy = unmixing @ self._covariance @ unmixing.T if self.extended else self._covariance
        return Moments(ty / gain, slope / gain**2 if with_slope else None, tt, yy)

    def _sums(self, x: Floats, weights: Floats, with_slope: bool) -> tuple[Floats, Floats, Floats]:
        ty, slope, tt = np.zeros(weights.shape), np.zeros(weights.shape), np.zeros(len(weights))
        for start in range(0, len(x), self._rows):
            y = x[start : start + self._rows] @ weights
            t = np.tanh(y)
            ty += t.T @ y
            if self.extended:
                tt += np.einsum("ij,ij->j", t, t)
            if with_slope:
                slope += np.subtract(1, np.square(t, out=t), out=t).T @ np.square(y, out=y)
        return ty, slope, tt

    def gradient(self, at: Moments) -> Floats:
        """Compute the relative gradient, E[score(y) yᵀ] - I."""
        score = at.yy + self.signs[:, None] * at.ty if self.extended else at.ty
        return score - np.eye(len(score))

    def curvature(self, at: Moments) -> Floats:
        """Compute E[score'(y_i) y_j²], from which the Hessian is approximated."""
        assert at.slope is not None
        return np.diag(at.yy) + self.signs[:, None] * at.slope if self.extended else at.slope / 2

    def excess(self, at: Moments) -> Floats:
        """Compute Lee's (1999) criterion, which is positive for super-Gaussian components."""
        return (1 - at.tt) * np.diag(at.yy) - np.diag(at.ty)

    def switch_signs(self, excess: Floats) -> bool:
        """Switch components between the sub- and super-Gaussian density; say whether any did.

        A component too close to Gaussian to tell keeps its sign.
        """
        wrong = self.extended & (self.signs * excess < -_SIGN_MARGIN / np.sqrt(self.count))
        self.signs = np.where(wrong, -self.signs, self.signs)
        return bool(wrong.any())


class Preconditioner:
    """The Hessian as if the components were independent: a 2 x 2 block for each pair."""

    def __init__(self, h: Floats) -> None:
        lowest = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
        raised = h + np.maximum(_LEAST_CURVATURE - lowest, 0)
        np.fill_diagonal(raised, 2)
        self._across = 1 / (raised * raised.T - 1)
        self._own = raised.T * self._across
        np.fill_diagonal(self._across, 0)
        np.fill_diagonal(self._own, 1 / (np.diag(h) + 1))

    def solve(self, gradient: Floats) -> Floats:
        return self._own * gradient - self._across * gradient.T


def _shortening(step: Floats, longest: float) -> float:
    """Return the factor that brings a close bound on the spectral norm within `longest`."""
    if np.linalg.norm(step) <= longest:
        return 1
    gram = step @ step.T
    square = gram @ gram
    return min(1, longest / float(np.linalg.norm(square @ square)) ** (1 / 8))


def _moved(unmixing: Floats, step: Floats) -> Floats:
    """Compute `expm(step) @ unmixing` to third order."""
    return unmixing + step @ (unmixing + step @ (unmixing + step @ unmixing / 3) / 2)


def _momentum_descent(
    loss: Loss, unmixing: Floats, order: list[int], most: int, progress: Progress
) -> tuple[Floats, int]:
    """Run Nesterov's method on one part of the samples after another.

    Returns the unmixing and the number of passes made, `most` at most.
    """
    enough = _ROUGH.share * loss.noise
    velocity, h = np.zeros_like(unmixing), None
    done, last = 0, most
    while done < last:
        progress(done / most, "separating")
        gradients, steps = np.zeros((2, *unmixing.shape))
        excess = np.zeros(len(unmixing))
        for k, part in enumerate(order):
            fresh = k == done % _PARTS or (done == 0 and k % 2 == 0)
            at = loss.moments(unmixing, fresh, slice(part, None, _PARTS))
            if fresh:
                new = loss.curvature(at)
                h = new if h is None else _OLD_CURVATURE * h + _NEW_CURVATURE * new
                preconditioner = Preconditioner(h)
            gradient = loss.gradient(at)
            rate = _RATE * min(1, (last - done - k / _PARTS) / _COOLING)
            push = -rate * preconditioner.solve(gradient)
            push *= _shortening(push, _LONGEST_PUSH)
            velocity = _MOMENTUM * velocity + push
            step = _MOMENTUM * velocity + push
            factor = _shortening(step, _LONGEST_STEP)
            velocity *= factor
            unmixing = _moved(unmixing, factor * step)
            gradients += gradient / _PARTS
            steps += factor * step
            excess += loss.excess(at) / _PARTS
        done += 1
        if not loss.switch_signs(excess) and abs(np.vdot(gradients, steps)) < enough:
            last = min(last, done + _COOLING)
    return unmixing, done


def _direction(
    gradient: Floats, preconditioner: Preconditioner, history: deque[tuple[Floats, Floats]]
) -> Floats:
    """Compute the L-BFGS direction from past steps and the changes of gradient that they made."""
    q = gradient.copy()
    weights = []
    for step, change in reversed(history):
        weights.append(np.vdot(step, q) / np.vdot(step, change))
        q -= weights[-1] * change
    z = preconditioner.solve(q)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        z += (weight - np.vdot(change, z) / np.vdot(step, change)) * step
    return -z


def _lbfgs_descent(
    loss: Loss, unmixing: Floats, tolerance: float, most: int, end: _Plateau, progress: Progress
) -> Rotation:
    """Run preconditioned L-BFGS on all samples, for `most` iterations at most."""
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    at = curved = loss.moments(unmixing, with_slope=True)
    gains: deque[float] = deque(maxlen=end.steps)
    free_steps = max(end.steps, end.free_multiplications / (unmixing.size * loss.count))
    for iteration in range(most + 1):
        if loss.switch_signs(loss.excess(at)):
            history.clear()
        gradient = loss.gradient(at)
        flat = iteration >= free_steps and np.mean(gains) < end.share * loss.noise
        converged = bool(flat or np.abs(gradient).max() < tolerance)
        if converged or iteration == most:
            break
        progress(iteration / most, "separating")
        curved = curved if at.slope is None else at
        step = _direction(gradient, Preconditioner(loss.curvature(curved)), history)
        step *= _shortening(step, _LONGEST_STEP)
        for attempt in range(_MOST_BACKTRACKS + 1):
            moved = _moved(unmixing, step)
            at = loss.moments(moved, (iteration + 1) % _CURVATURE_EVERY == 0)
            change = loss.gradient(at) - gradient
            overshoot = np.vdot(step, change) / -np.vdot(step, gradient)
            if overshoot < _MOST_OVERSHOOT or attempt == _MOST_BACKTRACKS:
                break
            step /= min(float(overshoot), _MOST_SHRINKAGE)
        unmixing = moved
        gains.append(abs(float(np.vdot(step, gradient + change / 2))))
        if overshoot > _LEAST_OVERSHOOT:
            history.append((step, change))
    return Rotation(unmixing, converged, iteration)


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
    """Unmix whitened data by Infomax (Bell 1995), preconditioned as in Ablin 2018.

    Parameters
    ----------
    white : array, shape (samples, components)
        Zero mean and unit covariance, as `Whitening.apply` gives.
    extended : bool
        Also model sub-Gaussian sources (Lee 1999).
    seed : int
        Sets the order in which the parts of the samples are visited.
    tolerance : float
        The fit has converged when no entry of the relative gradient exceeds this, or when steps
        no longer raise the likelihood by a meaningful amount.
    max_iter : int
        The most iterations. One iteration is one pass over the samples.
    start : array, shape (components, components), optional
        The unmixing of a similar problem. The fit carries on from it, and so ends sooner.

    Returns
    -------
    Rotation
        The unmixing of the whitened data. It need not be orthogonal.
    """
    count, size = white.shape
    unmixing = np.eye(size) * (1.0 if extended else _LOGISTIC_SD) if start is None else start
    order, passes = np.random.default_rng(seed).permutation(_PARTS).tolist(), 0
    with threads() as spread:
        loss = Loss(white, extended, spread)
        if start is None and count >= _PARTS * _FEWEST_SAMPLES_PER_COMPONENT * size:
            most = min(max_iter // 2, _MOST_PASSES)
            unmixing, passes = _momentum_descent(
                loss, unmixing, order, most, part_of(progress, 0, 0.7)
            )
        end, ending = _FINE if start is None else _ROUGH, part_of(progress, 0.7, 1)
        fit = _lbfgs_descent(loss, unmixing, tolerance, max_iter - passes, end, ending)
    return Rotation(fit.unmixing, fit.converged, passes + fit.n_iter)
