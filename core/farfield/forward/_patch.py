"""An extended source as a set of dipoles."""

import numpy as np

from farfield._types import Floats

# They lie on a golden-angle spiral, which covers a disc evenly.
_DIPOLES = 19
# The greatest slope of the disc at its rim, along each axis.
_MOST_BEND = 0.6


def unit_vectors(count: int, rng: np.random.Generator) -> Floats:
    """Draw (count, 3) directions uniformly on the sphere."""
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def patch_dipoles(
    centre: Floats, moment: Floats, radius: float | Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Spread a dipole over a randomly bent disc, keeping its centroid and its total moment.

    Parameters
    ----------
    centre : array, shape (3,)
        In metres.
    moment : array, shape (3,)
        In ampere-metres. The disc is normal to it.
    radius : float or array, shape (radii,)
        In metres.

    Returns
    -------
    positions, moments : array, shape (dipoles, 3) or (radii, dipoles, 3)
    """
    radii, size = np.asarray(radius), np.linalg.norm(moment)
    normal = moment / size
    first = np.cross(normal, unit_vectors(radii.size, rng)).reshape(*radii.shape, 3)
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    plane = np.stack([first, np.cross(normal, first)], axis=-2)
    k = np.arange(_DIPOLES)
    turn = k * np.pi * (3 - np.sqrt(5))
    flat = np.sqrt((k + 0.5) / _DIPOLES)[:, None] * np.c_[np.cos(turn), np.sin(turn)]
    flat -= flat.mean(axis=0)
    bend = rng.uniform(-_MOST_BEND, _MOST_BEND, (*radii.shape, 1, 2))
    offsets = flat @ plane + np.sum(flat**2 * bend, axis=-1, keepdims=True) / 2 * normal
    offsets -= offsets.mean(axis=-2, keepdims=True)
    moments = normal - (flat * bend) @ plane
    return centre + radii[..., None, None] * offsets, moments * size / _DIPOLES
