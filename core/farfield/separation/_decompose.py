"""Whiten, unmix, and put the components in a fixed order, scale and sign."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats, Progress, no_progress
from farfield.separation._infomax import infomax
from farfield.separation._jade import jade
from farfield.separation._sobi import sobi
from farfield.separation._whitening import Rotation, Whitening, transform

Method = Literal["infomax", "extended_infomax", "jade", "sobi"]

# A fit uses as many samples as give `_FIT_VALUES` (0.5 GB of float32), within these two bounds.
_MOST_FIT_SAMPLES = 1_000_000
_FEWEST_FIT_SAMPLES = 250_000
_FIT_VALUES = 2**27


@dataclass(frozen=True)
class Solver:
    """The method of separation, and when it stops."""

    method: Method = "infomax"
    seed: int = 0
    tolerance: float = 1e-4
    max_iter: int = 500


@dataclass(frozen=True)
class Decomposition:
    """Components of unit variance, the one that explains most of the data first."""

    whitening: Whitening
    mixing: Floats
    """(channels, components)."""
    unmixing: Floats
    """(components, channels), applied to centred data."""
    courses: Floats
    """(components, samples)."""
    converged: bool
    n_iter: int

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"IC{k + 1}" for k in range(len(self.unmixing)))


def _rotate(
    data: Floats, whitening: Whitening, solver: Solver, pieces: Sequence[slice], progress: Progress
) -> Rotation:
    """Run the solver on the whitened data.

    A very long recording is fitted on a random subset, unless the order of samples counts.
    """
    limits: dict[str, Any] = {"tolerance": solver.tolerance, "max_iter": solver.max_iter}
    if solver.method == "sobi":
        return sobi(whitening.apply(data), pieces, progress=progress, **limits)
    subset = None
    most = min(max(_FIT_VALUES // len(whitening.matrix), _FEWEST_FIT_SAMPLES), _MOST_FIT_SAMPLES)
    if (count := data.shape[1]) > most:
        rng = np.random.default_rng(solver.seed)
        subset = np.sort(rng.choice(count, most, replace=False))
    white = whitening.apply(data, subset)
    if solver.method == "jade":
        return jade(white, progress=progress, **limits)
    extended = solver.method == "extended_infomax"
    return infomax(white, extended=extended, seed=solver.seed, progress=progress, **limits)


def decompose(
    data: Floats,
    whitening: Whitening,
    solver: Solver,
    progress: Progress = no_progress,
    *,
    pieces: Sequence[slice] | None = None,
    overwrite: bool = False,
) -> Decomposition:
    """Separate data into components of unit variance, by falling explained variance.

    Each component's sign makes its skewness positive, so spikes point up.

    Parameters
    ----------
    data : array, shape (channels, samples)
        In SI units.
    whitening : Whitening
        Of these data. It sets the number of components.
    solver : Solver
        The method, its seed and its limits.
    pieces : sequence of slice, optional
        The gap-free stretches of samples, which SOBI needs. By default there is one.
    overwrite : bool
        Let the time courses take the place of `data` in memory.

    Returns
    -------
    Decomposition
        The maps (`mixing`, in the data's unit), the filters (`unmixing`) and the time courses.
    """
    if len(whitening.matrix) == 0:
        raise InputError(
            "The chosen channels hold no signal. Choose others, or another time range."
        )
    count = data.shape[1]
    rotation = _rotate(data, whitening, solver, pieces or [slice(0, count)], progress)
    turn = rotation.unmixing / np.linalg.norm(rotation.unmixing, axis=1, keepdims=True)
    mixing = whitening.inverse @ np.linalg.inv(turn)
    order = np.argsort(-np.sum((mixing / whitening.scales[:, None]) ** 2, axis=0))
    mixing, unmixing = mixing[:, order], turn[order] @ whitening.matrix
    courses = data[: len(unmixing)] if overwrite else np.empty((len(unmixing), count), np.float32)
    transform(unmixing, whitening.mean, data, courses)
    signs = np.array([1 if np.dot(row, row * row) >= 0 else -1 for row in courses], np.float32)
    courses *= signs[:, None]
    return Decomposition(
        whitening,
        mixing * signs,
        unmixing * signs[:, None],
        courses,
        rotation.converged,
        rotation.n_iter,
    )
