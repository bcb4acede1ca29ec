"""Joint diagonalization of symmetric matrices by plane rotations (Cardoso and Souloumiac 1996)."""

import numpy as np
from numba import njit

from farfield._types import Floats, Progress
from farfield.separation._whitening import Rotation


@njit(cache=True, fastmath=True)
def _angle(stack: Floats, p: int, q: int) -> float:
    """Compute the Givens angle in plane (p, q) that leaves least off the diagonals."""
    along, across = 0.0, 0.0
    for k in range(stack.shape[2]):
        on, off = stack[p, p, k] - stack[q, q, k], 2 * stack[p, q, k]
        along += on * on - off * off
        across += 2 * on * off
    return np.arctan2(across, along) / 4


@njit(cache=True, fastmath=True)
def _turn(a: Floats, b: Floats, cos: float, sin: float) -> None:
    for k in range(len(a)):
        a[k], b[k] = cos * a[k] + sin * b[k], cos * b[k] - sin * a[k]


@njit(cache=True)
def _sweep(stack: Floats, unmixing: Floats, tolerance: float) -> bool:
    """Visit every plane once, in place. Returns whether any was turned."""
    size, turned = len(stack), False
    for p in range(size):
        for q in range(p + 1, size):
            angle = _angle(stack, p, q)
            if abs(angle) > tolerance:
                cos, sin, turned = np.cos(angle), np.sin(angle), True
                _turn(unmixing[p], unmixing[q], cos, sin)
                for r in range(size):
                    _turn(stack[p, r], stack[q, r], cos, sin)
                for r in range(size):
                    _turn(stack[r, p], stack[r, q], cos, sin)
    return turned


def diagonalize(matrices: Floats, tolerance: float, max_iter: int, progress: Progress) -> Rotation:
    """Diagonalize symmetric matrices jointly, by Jacobi sweeps (Cardoso and Souloumiac 1996).

    Parameters
    ----------
    matrices : array, shape (count, size, size)
    tolerance : float
        In radians. The fit has converged when no angle of a sweep exceeds it.
    max_iter : int
        The most sweeps.

    Returns
    -------
    Rotation
        An orthogonal U for which every `U @ matrix @ U.T` is as nearly diagonal as can be.
    """
    stack = np.array(np.moveaxis(matrices, 0, -1), float, order="C")
    unmixing = np.eye(len(stack))
    for sweep in range(max_iter):
        progress(sweep / max_iter, "separating")
        if not _sweep(stack, unmixing, tolerance):
            return Rotation(unmixing, True, sweep)
    return Rotation(unmixing, False, max_iter)
