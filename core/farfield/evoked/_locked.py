"""Find responses in the trials' mean, whitened by the background in space and in time.

ICA sees a response only by how far it is from Gaussian, and so loses a weak one. The mean gains
the root of the number of trials.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.linalg import null_space, orth, qr

from farfield._types import Floats
from farfield.evoked._epochs import Trials
from farfield.evoked._peak import without_mean
from farfield.evoked._pulses import Pulses, make_pulses, pulse_test, shrunk
from farfield.evoked._significance import MOST_FLIPPED
from farfield.localization._measured import MeasuredMap, in_blocks
from farfield.separation._whitening import Whitening, moments

_MOST_RESPONSES = 5
_MOST_PULSES_EACH = 10
_LEAST_NEW_NORM = 0.05
"""A unit pulse with less than this outside the basis adds nothing new to it."""
_STOP_SCORE, _STOP_SCORE_EACH = 10, 3
"""The pursuit stops below this sum of squared t-values, raised for each pattern in the sum."""
_NEARBY_S = 0.04
_LEAST_LEAK = 0.2
"""Another response may leak into a map by its size within `_NEARBY_S`, and by at least this."""
_BACKGROUND_SAMPLES = 2**17
"""Bounds the time spent on each response's noise covariance."""


@dataclass(frozen=True)
class Locked:
    measured: MeasuredMap
    """The map at the response's peak, in the data's unit."""
    course: Floats
    """(samples,): multiplies the map."""
    p_value: float
    """The chance that noise gives this many responses."""
    margin: float
    """Its statistic over the largest that any random signs gave."""


def _principal(mean: Floats, basis: Floats, count: int) -> tuple[Floats, Floats]:
    """Take the mean's SVD within the span of `basis`: (terms, count) and (count, dimensions)."""
    courses, _, patterns = np.linalg.svd(basis.T @ mean, full_matrices=False)
    return basis @ courses[:, :count], patterns[:count]


def _extend_basis(white: Floats, pulses: Pulses, basis: Floats, count: int) -> Floats:
    """Add the pulses that the known patterns hold: matching pursuit (Mallat and Zhang 1993)."""
    mean = white.mean(axis=0)
    for _ in range(_MOST_PULSES_EACH):
        rest = pulses.shapes - pulses.shapes @ basis @ basis.T
        rest = rest[np.linalg.norm(rest, axis=1) > _LEAST_NEW_NORM]
        if not len(rest):
            break
        sizes = rest @ (white @ _principal(mean, basis, count)[1].T)
        scores = np.sum(len(white) * sizes.mean(axis=0) ** 2 / sizes.var(axis=0, ddof=1), axis=1)
        if scores.max() < _STOP_SCORE + _STOP_SCORE_EACH * count:
            break
        basis = orth(np.c_[basis, rest[scores.argmax()]])
    return basis


def _search(
    white: Floats, pulses: Pulses, alpha: float, rng: np.random.Generator
) -> tuple[Floats, list[tuple[float, float]]]:
    """Test, take out the pattern found, and test again. `white` is (blocks, terms, dimensions).

    Returns the span of the responses' time courses, and each one's p and margin.
    """
    mean = white.mean(axis=0)
    basis: Floats = np.empty((white.shape[1], 0))
    others: Floats = np.eye(white.shape[2])
    found: list[tuple[float, float]] = []
    while len(found) < min(_MOST_RESPONSES, *mean.shape):
        rest = white @ others.astype(np.float32)
        sizes = np.tensordot(pulses.shapes.astype(np.float32), rest, (1, 1))
        test = pulse_test(sizes, pulses.widths, alpha, rng)
        if not (passed := test.p_values <= alpha).any():
            break
        energy = np.sum(sizes.mean(axis=1) ** 2, axis=1) / np.sum(sizes.var(axis=1), axis=1)
        basis = orth(np.c_[basis, pulses.shapes[np.argmax(energy * passed)]])
        if basis.shape[1] <= len(found):
            break
        found.append((float(test.p_values.min()), float(test.observed.max() / test.null.max())))
        basis = _extend_basis(white, pulses, basis, len(found))
        others = null_space(_principal(mean, basis, len(found))[1])
    return basis, found


def _background(rest: Floats, weights: Floats) -> Floats:
    """Estimate the covariance of whitened background after these weights over time."""
    head = rest[:, :_BACKGROUND_SAMPLES]
    passed = signal.oaconvolve(head, weights[None, ::-1].astype(np.float32), "valid", axes=1)
    lagged = signal.correlate(passed[0], passed[0])[passed.shape[1] - 1 :][: len(weights)]
    memory = 2 * np.sum((lagged / lagged[0]) ** 2) - 1
    return shrunk(moments(passed)[1], passed.shape[1] / memory)


def find_locked(
    data: Floats, whitening: Whitening, trials: Trials, alpha: float, seed: int = 0
) -> list[Locked]:
    """Find the sources that are phase-locked to the events, and measure their maps.

    Each response is the map at one peak of the mean, so sources that peak together come as one.

    Parameters
    ----------
    data : array, shape (channels, samples)
    whitening : Whitening
        Of `data`, across channels.
    trials : Trials
    alpha : float
        The chance that noise alone gives any response, by a sign-flip test.
    seed : int
        Of the random signs.

    Returns
    -------
    list of Locked
        At most five, with maps in the unit of `data`.
    """
    continuous = np.ascontiguousarray(whitening.apply(data).T)
    blocks = trials.pooled(continuous, MOST_FLIPPED)
    pulses = make_pulses(blocks, trials)
    white = np.ascontiguousarray((blocks @ pulses.whitener.T.astype(np.float32)).transpose(0, 2, 1))
    scatter = (white - white.mean(axis=0)).reshape(-1, white.shape[2])
    values, vectors = np.linalg.eigh(shrunk((scatter.T @ scatter).astype(float), len(scatter) / 2))
    sphere = (vectors / np.sqrt(values / len(scatter))).astype(np.float32)
    basis, found = _search(white @ sphere, pulses, alpha, np.random.default_rng(seed))
    if not found:
        return []
    mean = white.mean(axis=0) @ sphere
    terms = _principal(mean, basis, len(found))[0]
    waves = pulses.inverse @ terms
    peaks = qr((waves @ terms.T @ mean).T, mode="r", pivoting=True)[1][: len(found)]
    weights = waves[peaks] @ terms.T @ pulses.whitener
    maps = in_blocks(np.einsum("kt,bdt->bkd", weights, blocks))
    patterns = maps.mean(axis=0)
    # Each wave is 1 at its own peak, and 0 at the others'.
    own_waves = np.abs(waves @ np.linalg.pinv(waves[peaks]))
    rest, responses = without_mean(continuous, trials), []
    for k, (p_value, margin) in enumerate(found):
        covariance = _background(rest, weights[k])
        nearby = np.abs(trials.times_s - trials.times_s[peaks[k]]) <= _NEARBY_S
        shares = np.clip(own_waves[nearby].max(axis=0), _LEAST_LEAK, 1)
        leaks = np.delete(maps * shares[:, None], k, axis=1)
        measured = MeasuredMap(np.concatenate([maps[:, [k]], leaks], axis=1), covariance)
        matched = np.linalg.solve(covariance, patterns.T)
        unmixing = np.linalg.pinv(patterns @ matched)[k] @ matched.T
        course = unmixing.astype(np.float32) @ continuous
        # A high-pass filter leaves the baseline opposite to the response.
        course -= np.median(trials.mean(course[None]))
        responses.append(Locked(measured.of_rows(whitening.inverse), course, p_value, margin))
    return responses
