"""An extended source as a set of dipoles."""

import numpy as np

from farfield._types import Floats

_DIPOLES = 19


def unit_vectors(count: int, rng: np.random.Generator) -> Floats:
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def patch_dipoles(
    centre: Floats, moment: Floats, radius: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Positions and moments on a randomly bent disc, with the given centroid and total moment."""
    size = np.linalg.norm(moment)
    normal = moment / size
    first = np.cross(normal, unit_vectors(1, rng)[0])
    first /= np.linalg.norm(first)
    plane = np.array([first, np.cross(normal, first)])
    k = np.arange(_DIPOLES)
    turn = k * np.pi * (3 - np.sqrt(5))
    flat = np.sqrt((k + 0.5) / _DIPOLES)[:, None] * np.c_[np.cos(turn), np.sin(turn)]
    flat -= flat.mean(axis=0)
    bend = rng.uniform(-0.6, 0.6, 2)  # the surface's slope at the rim, along each axis
    offsets = flat @ plane + np.outer(flat**2 @ bend / 2, normal)
    moments = normal - (flat * bend) @ plane
    return centre + radius * (offsets - offsets.mean(axis=0)), moments * size / _DIPOLES
