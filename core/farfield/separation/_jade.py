"""JADE (Cardoso and Souloumiac 1993): diagonalize the fourth-order cumulants together."""

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.separation._jacobi import diagonalize
from farfield.separation._whitening import Rotation

# JADE's time grows as the fifth power of this number.
MOST_COMPONENTS = 50
# Samples whose pairwise products are held at once.
_BLOCK = 2048


def check_jade_size(components: int) -> None:
    """Refuse more components than JADE can separate in reasonable time."""
    if components > MOST_COMPONENTS:
        raise InputError(
            f"JADE separates at most {MOST_COMPONENTS} components, since its time grows as their "
            f"fifth power, and this job has {components}. Set n_components to {MOST_COMPONENTS} "
            "or less, choose fewer channels, or use infomax."
        )


def cumulant_matrices(white: Floats, progress: Progress = no_progress) -> Floats:
    """Compute the fourth-order cumulant matrices of whitened (samples, size).

    (pairs, size, size): cum(i, j, ., .) for i <= j, times sqrt(2) where i < j.
    """
    count, size = white.shape
    i, j = np.triu_indices(size)
    moments = np.zeros((len(i), len(i)))
    for start in range(0, count, _BLOCK):
        progress(start / count, "separating")
        block = np.ascontiguousarray(white[start : start + _BLOCK].T)
        products = block[i] * block[j]
        moments += products @ products.T
    matrices, eye = np.empty((len(i), size, size)), np.eye(size)
    matrices[:, i, j] = matrices[:, j, i] = moments / count
    crossed = eye[i, :, None] * eye[j, None, :]
    matrices -= eye[i, j, None, None] * eye + crossed + crossed.transpose(0, 2, 1)
    return matrices * np.where(i == j, 1, np.sqrt(2))[:, None, None]


def jade(
    white: Floats, *, tolerance: float = 1e-4, max_iter: int = 500, progress: Progress = no_progress
) -> Rotation:
    """Unmix whitened (samples, components) by JADE (Cardoso and Souloumiac 1993).

    `tolerance` and `max_iter` are those of `diagonalize`.
    """
    check_jade_size(white.shape[1])
    matrices = cumulant_matrices(white, part_of(progress, 0, 0.5))
    return diagonalize(matrices, tolerance, max_iter, part_of(progress, 0.5, 1))
