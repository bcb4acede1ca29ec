"""A map together with what is known of its noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from farfield._types import Floats

ARTIFACT = "maps.npz"
MOST_BLOCKS = 24


@dataclass(frozen=True)
class MeasuredMap:
    blocks: Floats
    """(blocks, patterns, channels): estimates from separate stretches of the recording.

    Pattern 0 is the map. Any others belong to sources that are active at about the same times,
    and an unknown amount of each may have leaked into the map.
    """
    covariance: Floats
    """(channels, channels) of the background, on any scale."""
    inflation: float = 1.0
    """How much larger the map's error is than the scatter of its blocks shows."""
    evidence: float = np.inf
    """For spikes found by a search: their excess over what that search finds in noise."""

    @property
    def values(self) -> Floats:
        return self.blocks[:, 0].mean(axis=0)

    @property
    def leaks(self) -> Floats:
        """(patterns - 1, channels)."""
        return self.blocks[:, 1:].mean(axis=0)

    def of_rows(self, rows: Floats) -> "MeasuredMap":
        """Apply a linear map (rows, channels) to the channels."""
        return replace(
            self, blocks=self.blocks @ rows.T, covariance=rows @ self.covariance @ rows.T
        )


def in_blocks(observations: Floats) -> Floats:
    """Pool consecutive observations into at most `MOST_BLOCKS` blocks, keeping their mean."""
    parts = np.array_split(observations, min(MOST_BLOCKS, len(observations)))
    return np.array([part.sum(axis=0) for part in parts]) * len(parts) / len(observations)


def save_maps(path: Path, maps: Mapping[str, MeasuredMap]) -> None:
    covariances = {id(one.covariance): one.covariance for one in maps.values()}
    np.savez(
        path,
        allow_pickle=False,
        names=np.array(list(maps), str),
        covariances=np.array(list(covariances.values())),
        covariance_of=np.array([list(covariances).index(id(m.covariance)) for m in maps.values()]),
        doubts=np.array([(one.inflation, one.evidence) for one in maps.values()]),
        **{f"blocks_{k}": one.blocks for k, one in enumerate(maps.values())},
    )


def load_maps(path: Path) -> dict[str, MeasuredMap]:
    with np.load(path) as stored:
        covariances, which = stored["covariances"], stored["covariance_of"]
        doubts = stored["doubts"].tolist()
        return {
            name: MeasuredMap(stored[f"blocks_{k}"], covariances[which[k]], *doubts[k])
            for k, name in enumerate(stored["names"].tolist())
        }
