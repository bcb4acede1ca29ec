"""A noise covariance, as MNE writes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from farfield._errors import InputError
from farfield._types import Answer, Floats, Given
from farfield.io._archive import as_fif, gunzipped, read_head
from farfield.io._decoding import decoding
from farfield.io._names import listing
from farfield.io.recordings._fif_tags import is_fif, outline_fif


class CovarianceOptions(Given):
    pass


class CovarianceSummary(Answer):
    channels: list[str]
    n_samples: int


@dataclass(frozen=True)
class Covariance:
    channels: list[str]
    matrix: Floats
    n_samples: int

    def of(self, names: Sequence[str]) -> Floats:
        """Return the covariance of the named channels, in their order and in squared SI units."""
        if missing := [name for name in names if name not in self.channels]:
            raise InputError(
                f"The covariance lacks {listing(missing)}. Exclude those channels, or give this "
                "recording's covariance."
            )
        rows = [self.channels.index(name) for name in names]
        return self.matrix[np.ix_(rows, rows)]


def open_covariance(path: Path, cache: Path) -> Covariance:
    """Read MNE's -cov.fif, gzipped or not."""
    path = gunzipped(path, cache)
    if (
        not is_fif(read_head(path))
        or mne.io.constants.FIFF.FIFFB_MNE_COV not in outline_fif(path).blocks
    ):
        raise InputError("The file holds no noise covariance. Upload MNE's -cov.fif.")
    with decoding("covariance"):
        stored = mne.read_cov(as_fif(path, cache))
        matrix = np.diag(stored.data) if stored["diag"] else stored.data
    if not np.isfinite(matrix).all() or np.diag(matrix).min() < 0:
        raise InputError("The covariance holds impossible values. Compute it again.")
    return Covariance(list(stored.ch_names), matrix, int(stored["nfree"]) + 1)


def inspect_covariance(
    path: Path, options: Mapping[str, Any], cache: Path, companions: Mapping[str, Any]
) -> CovarianceSummary:
    covariance = open_covariance(path, cache)
    return CovarianceSummary(channels=covariance.channels, n_samples=covariance.n_samples)
