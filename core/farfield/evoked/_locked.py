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
_NEARBY_S = 0.04
_LEAST_LEAK = 0.2
_BACKGROUND_SAMPLES = 2**17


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
    """(terms, count) and (count, dimensions) of the mean, within the span of `basis`."""
    courses, _, patterns = np.linalg.svd(basis.T @ mean, full_matrices=False)
    return basis @ courses[:, :count], patterns[:count]


def _grown(white: Floats, pulses: Pulses, basis: Floats, count: int) -> Floats:
    """Add the pulses that the known patterns hold: matching pursuit (Mallat and Zhang 1993)."""
    mean = white.mean(axis=0)
    for _ in range(_MOST_PULSES_EACH):
        rest = pulses.shapes - pulses.shapes @ basis @ basis.T
        rest = rest[np.linalg.norm(rest, axis=1) > 0.05]
        if not len(rest):
            break
        sizes = rest @ (white @ _principal(mean, basis, count)[1].T)
        scores = np.sum(len(white) * sizes.mean(axis=0) ** 2 / sizes.var(axis=0, ddof=1), axis=1)
        if scores.max() < 10 + 3 * count:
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
        basis = _grown(white, pulses, basis, len(found))
        others = null_space(_principal(mean, basis, len(found))[1])
    return basis, found


def _background(rest: Floats, weights: Floats) -> Floats:
    """The covariance of what these weights over time let through of whitened background."""
    head = rest[:, :_BACKGROUND_SAMPLES]
    passed = signal.oaconvolve(head, weights[None, ::-1].astype(np.float32), "valid", axes=1)
    lagged = signal.correlate(passed[0], passed[0])[passed.shape[1] - 1 :][: len(weights)]
    memory = 2 * np.sum((lagged / lagged[0]) ** 2) - 1
    return shrunk(moments(passed)[1], passed.shape[1] / memory)


def find_locked(
    data: Floats, whitening: Whitening, trials: Trials, alpha: float, seed: int = 0
) -> list[Locked]:
    """The responses in (channels, samples). Noise alone gives any with a chance of `alpha`.

    Each response is the map at one peak of the mean, so sources that peak together come as one.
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
