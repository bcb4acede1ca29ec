"""Carry the cleaning of maps over to their time courses."""

from dataclasses import replace

import numpy as np

from farfield._sources import Sources
from farfield._types import Floats

_WORST_CONDITION = 10


def without_leaks(sources: Sources, cleaned: Floats, whitener: Floats) -> Sources:
    """Remix the first sources so that their maps come closest to `cleaned` (channels, sources).

    Sources that fire together are not independent, so each separated map holds some of the
    others. The dipole fit tells how much. A remix that would blur two sources into one is not made.
    """
    assert sources.maps is not None
    if (count := cleaned.shape[1]) < 2:
        return sources
    remix = np.eye(len(sources.names))
    mixed = whitener @ sources.maps[:, :count]
    remix[:count, :count] = np.linalg.lstsq(mixed, whitener @ cleaned, rcond=1e-3)[0]
    if np.linalg.cond(remix[:count, :count]) > _WORST_CONDITION:
        return sources
    courses = np.linalg.inv(remix).astype(np.float32) @ sources.courses
    spread = courses.std(axis=1)
    return replace(sources, courses=courses / spread[:, None], maps=sources.maps @ remix * spread)
