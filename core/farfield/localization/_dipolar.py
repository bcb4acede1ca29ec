"""Spatial filters matched to dipoles: far fewer to choose from, so weaker spikes stand out."""

from dataclasses import dataclass

import numpy as np

from farfield._threads import Mapper
from farfield._types import Floats

_SWEPT_POINTS = 1500
_SWEPT_SAMPLES = 40_000
_STARTS = 40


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
        """From a whitened gain (points, 3, dimensions)."""
        gain = gain / np.linalg.norm(gain, axis=(1, 2), keepdims=True)
        values, vectors = np.linalg.eigh(gain @ gain.transpose(0, 2, 1))
        heard = values > 1e-4
        root = vectors * (heard / np.sqrt(np.where(heard, values, 1)))[:, None]
        return cls((root.transpose(0, 2, 1) @ gain).astype(np.float32))

    def without(self, basis: Floats) -> "Dictionary":
        """The same with the orthonormal columns of `basis` projected out."""
        return Dictionary.of(self.bases - (self.bases @ basis) @ basis.T)

    def nearest(self, filters: Floats) -> Floats:
        """The dipolar filter closest to each of the columns."""
        along = (self.bases.reshape(-1, len(filters)) @ filters).reshape(len(self.bases), 3, -1)
        best = np.einsum("pkf,pkf->pf", along, along).argmax(axis=0)
        return np.einsum("fkd,fk->df", self.bases[best], along[best, :, np.arange(len(best))])

    def sweep(self, white: Floats, rng: np.random.Generator, spread: Mapper) -> Floats:
        """Filters at the points whose large outputs lean most to one side."""
        bases = self.bases[rng.permutation(len(self.bases))[:_SWEPT_POINTS]]
        sample = np.ascontiguousarray(white[:: 1 + len(white) // _SWEPT_SAMPLES].T)

        def lean(part: Floats) -> Floats:
            outputs = (part.reshape(-1, len(sample)) @ sample).reshape(len(part), 3, -1)
            weights = np.einsum("pkt,pkt->pt", outputs, outputs)
            weights -= 7
            np.clip(weights, 0, 15, out=weights)
            pull = (outputs @ weights[..., None])[..., 0]
            return pull / np.sqrt(np.einsum("pt,pt->p", weights, weights) + 1)[:, None]

        leans = np.concatenate(spread(lean, np.array_split(bases, 1 + len(bases) // 16)))
        best = np.argsort(-np.linalg.norm(leans, axis=1))[:_STARTS]
        return np.einsum("fkd,fk->df", bases[best], leans[best])
