"""ICA of nested sets of channels, each Infomax starting from the unmixing of the set before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from farfield._types import Floats, Ints
from farfield.separation._decompose import Solver, decompose
from farfield.separation._infomax import infomax
from farfield.separation._whitening import moments, whitening_of

_MOST_SAMPLES = 1_000_000
"""A longer recording is thinned evenly for the fit."""


@dataclass(frozen=True)
class Unmixed:
    courses: Floats
    """(components, samples), in no set order, scale or sign."""
    converged: bool


def _completed(known: Floats) -> Floats | None:
    """Complete known filters of white data to a square unmixing, with uncorrelated new ones."""
    new = null_space(known, rcond=1e-3).T * np.median(np.linalg.norm(known, axis=1))
    return np.vstack([known, new]) if len(known) + len(new) == known.shape[1] else None


def nested_icas(
    data: Floats,
    sets: Sequence[Ints],
    rounding: Floats,
    solver: Solver,
    pieces: Sequence[slice] | None = None,
) -> Iterator[Unmixed]:
    """Run ICA on each of `sets`, which are rows of `data` (channels, samples).

    Each set must hold the rows of the one before, so no fit learns from channels that it lacks.
    `rounding` is the covariance of the file's quantization, which bounds the rank.
    """
    filters = np.empty((0, len(data)))
    used = np.unique(np.concatenate(sets))
    mean, covariance = np.zeros(len(data)), np.zeros((len(data), len(data)))
    mean[used], covariance[np.ix_(used, used)] = moments(data[used])
    for rows in sets:
        own, pairs = data[rows], np.ix_(rows, rows)
        whitening = whitening_of(mean[rows], covariance[pairs], rounding=rounding[pairs])
        if solver.method not in ("infomax", "extended_infomax") or not whitening.rank:
            ica = decompose(own, whitening, solver, pieces=pieces)
            yield Unmixed(ica.courses, ica.converged)
            continue
        white = whitening.apply(own)
        fit = infomax(
            white[:: -(-len(white) // _MOST_SAMPLES)],
            extended=solver.method == "extended_infomax",
            seed=solver.seed,
            tolerance=solver.tolerance,
            max_iter=solver.max_iter,
            start=_completed(filters[:, rows] @ whitening.inverse) if len(filters) else None,
        )
        filters = np.zeros((len(fit.unmixing), len(data)))
        filters[:, rows] = fit.unmixing @ whitening.matrix
        yield Unmixed(fit.unmixing.astype(np.float32) @ white.T, fit.converged)
