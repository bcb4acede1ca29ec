"""Spatial filters matched to dipoles: far fewer to choose from, so weaker spikes stand out."""

from dataclasses import dataclass

import numpy as np

from farfield._threads import Mapper
from farfield._types import Floats

_SWEPT_POINTS = 1500  # a random subset, which bounds the time
_SWEPT_SAMPLES = 40_000  # likewise
_STARTS = 40  # the best points, from which the search goes on
# The whitened power of three orientations is 3 on average. Samples weigh by their power above the
# first of these, up to the second.
_LARGE_POWER, _POWER_RANGE = 7, 15


@dataclass(frozen=True)
class DipoleMaps:
    gain: Floats
    """(points, 3, channels), at points a few millimetres apart."""
    unknown: Floats
    """(channels, patterns) that any map may hold besides, such as the reference."""


@dataclass(frozen=True)
class Dictionary:
    bases: Floats
    """(points, 3, dimensions): orthonormal rows that span each point's whitened dipoles."""

    @classmethod
    def of(cls, gain: Floats) -> "Dictionary":
        """Make the dictionary of a whitened gain (points, 3, dimensions)."""
        gain = gain / np.linalg.norm(gain, axis=(1, 2), keepdims=True)
        values, vectors = np.linalg.eigh(gain @ gain.transpose(0, 2, 1))
        visible = values > 1e-4
        root = vectors * (visible / np.sqrt(np.where(visible, values, 1)))[:, None]
        return cls((root.transpose(0, 2, 1) @ gain).astype(np.float32))

    def without(self, basis: Floats) -> "Dictionary":
        """Project out the orthonormal columns of `basis`."""
        return Dictionary.of(self.bases - (self.bases @ basis) @ basis.T)

    def nearest(self, filters: Floats) -> Floats:
        """Give the dipolar filter closest to each of the columns."""
        along = (self.bases.reshape(-1, len(filters)) @ filters).reshape(len(self.bases), 3, -1)
        best = np.einsum("pkf,pkf->pf", along, along).argmax(axis=0)
        return np.einsum("fkd,fk->df", self.bases[best], along[best, :, np.arange(len(best))])

    def sweep(self, white: Floats, rng: np.random.Generator, spread: Mapper) -> Floats:
        """Give filters (dimensions, starts) at the points whose large outputs are most skewed."""
        bases = self.bases[rng.permutation(len(self.bases))[:_SWEPT_POINTS]]
        sample = np.ascontiguousarray(white[:: 1 + len(white) // _SWEPT_SAMPLES].T)

        def skew(part: Floats) -> Floats:
            outputs = (part.reshape(-1, len(sample)) @ sample).reshape(len(part), 3, -1)
            weights = np.einsum("pkt,pkt->pt", outputs, outputs)
            weights -= _LARGE_POWER
            np.clip(weights, 0, _POWER_RANGE, out=weights)
            gradient = (outputs @ weights[..., None])[..., 0]
            return gradient / np.sqrt(np.einsum("pt,pt->p", weights, weights) + 1)[:, None]

        skews = np.concatenate(spread(skew, np.array_split(bases, 1 + len(bases) // 16)))
        best = np.argsort(-np.linalg.norm(skews, axis=1))[:_STARTS]
        return np.einsum("fkd,fk->df", bases[best], skews[best])
