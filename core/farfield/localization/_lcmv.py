"""The LCMV beamformer (Van Veen 1997), and the kurtosis of its virtual electrodes (Kirsch 2006)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from farfield._threads import threads
from farfield._types import Floats, Ints
from farfield.forward._head import SourceSpace
from farfield.localization._scan import loaded, make_whitener

Orientation = Literal["snr", "power"]

# Of the strongest orientation's power; fainter ones are unseen, as radial ones in MEG.
_SILENT = 1e-5
_NEIGHBOUR = 1.75  # grid steps: just over the diagonal of a cell
_POINTS_AT_ONCE = 256
_SAMPLES_AT_ONCE = 1024
_SAMPLES_PER_CYCLE = 4  # a fourth power reaches four times the frequency, which must not alias to 0
STRETCH = 128
"""Moments are summed over stretches of this many samples."""


@dataclass(frozen=True)
class Beamformer:
    """A scalar LCMV beamformer. `make_beamformer` builds it, and `weights` gives its filters."""

    whitener: Floats
    """(dimensions, rows): W, with WᵀW the inverse of the loaded covariance."""
    rank: int = 3
    """The orientations that the sensors see: 2 for MEG."""
    orientation: Orientation = "snr"

    def weights(self, gain: Floats) -> Floats:
        """Compute (points, rows) of w = C⁻¹l / lᵀC⁻¹l, for l of `gain` along one axis.

        That is the axis of the greatest output, over that of white noise for `snr` (Sekihara 2004).
        """
        gain = gain.astype(float)
        power, axes = np.linalg.eigh(gain @ gain.transpose(0, 2, 1))
        power, axes = power[:, -self.rank :], axes[:, :, -self.rank :]
        seen = axes * (power > _SILENT * power[:, -1:])[:, None]
        white = _times(seen.transpose(0, 2, 1) @ gain, self.whitener.T)
        power, axes = np.linalg.eigh(white @ white.transpose(0, 2, 1))
        visible = power > 1e-10 * power[:, -1:]
        power = np.where(visible, power, np.inf)
        # Unit-gain filters along these axes have uncorrelated outputs, of variance 1 / power.
        filters = _times(axes.transpose(0, 2, 1) @ white, self.whitener) / power[..., None]
        if self.orientation == "power":
            return filters[np.arange(len(gain)), power.argmin(axis=1)]
        even = filters * np.sqrt(np.where(visible, power, 0))[..., None]
        noise = even @ even.transpose(0, 2, 1)
        noise += 2 * np.einsum("pii,pk,kl->pkl", noise, ~visible, np.eye(self.rank))
        mix = np.linalg.eigh(noise)[1][:, :, 0]
        return np.einsum("pk,pkr->pr", mix, even) * np.sqrt(np.sum(mix**2 / power, axis=1))[:, None]

    def nulling(self, maps: Floats) -> Floats:
        """Make (sources, rows) of filters that each pass one map and null the rest (Dalal 2006)."""
        white = maps @ self.whitener.T
        return np.linalg.pinv(white.T) @ self.whitener


def _times(stack: Floats, matrix: Floats) -> Floats:
    return (stack.reshape(-1, stack.shape[2]) @ matrix).reshape(*stack.shape[:2], -1)


def make_beamformer(
    covariance: Floats, projector: Floats, loading: float, rank: int, orientation: Orientation
) -> Beamformer:
    """Build a linearly constrained minimum variance beamformer.

    Parameters
    ----------
    covariance : array, shape (n_rows, n_rows)
        Of the data, in the squared unit of the lead field's rows.
    projector : array, shape (n_rows, n_rows)
        Removes what the model cannot know, such as the reference.
    loading : float
        The share of the mean eigenvalue that is added to the diagonal, as `reg` in MNE.
    rank : int
        The orientations that the sensors see: 2 for MEG, and 3 for potentials.
    orientation : {"snr", "power"}
        What the orientation at each point maximizes.

    Returns
    -------
    Beamformer
        Its `weights` take a gain of shape (n_points, 3, n_rows).

    References
    ----------
    Van Veen et al. (1997); Sekihara et al. (2004) for the orientation.
    """
    return Beamformer(
        make_whitener(loaded(covariance, projector, loading), projector), rank, orientation
    )


def kurtosis_stride(n_samples: int, sfreq_hz: float, highest_hz: float) -> int:
    """Choose a step between samples that leaves the kurtosis of low-passed signals the same."""
    return max(1, int(min(sfreq_hz / highest_hz / _SAMPLES_PER_CYCLE, n_samples / 4 / STRETCH)))


def kurtosis_map(beamformer: Beamformer, gain: Floats, data: Floats, spared: int = 0) -> Floats:
    """Compute the excess kurtosis (points,) of the virtual electrodes, never holding one whole.

    `data` is (samples, rows), centred, in single precision and of about unit size. Each point's
    `spared` loudest stretches count as its next loudest, so that no lone artefact makes a peak.
    """
    data = data[: len(data) // STRETCH * STRETCH]

    def at(start: int) -> Floats:
        weights = beamformer.weights(gain[start : start + _POINTS_AT_ONCE])
        weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)
        second, fourth = np.empty((2, len(weights), len(data) // STRETCH), np.float32)
        for first in range(0, len(data), _SAMPLES_AT_ONCE):
            squares = weights @ data[first : first + _SAMPLES_AT_ONCE].T
            squares = np.square(squares, out=squares).reshape(len(weights), -1, STRETCH)
            into = slice(first // STRETCH, first // STRETCH + squares.shape[1])
            second[:, into] = np.einsum("pst->ps", squares)
            fourth[:, into] = np.einsum("pst,pst->ps", squares, squares)
        if spared:
            for sums in (second, fourth):
                np.minimum(sums, np.sort(sums)[:, -spared - 1, None], out=sums)
        return (
            len(data) * fourth.sum(axis=1, dtype=float) / second.sum(axis=1, dtype=float) ** 2 - 3
        )

    with threads() as spread:
        return np.concatenate(spread(at, range(0, len(gain), _POINTS_AT_ONCE)))


def local_maxima(values: Floats, space: SourceSpace) -> Ints:
    """Find the points that none of their 26 neighbours exceeds, the highest first."""
    pairs = KDTree(space.points).query_pairs(_NEIGHBOUR * space.spacing, output_type="ndarray")
    is_peak = np.ones(len(values), bool)
    is_peak[np.where(values[pairs[:, 0]] < values[pairs[:, 1]], *pairs.T)] = False
    peaks = np.flatnonzero(is_peak)
    return peaks[np.argsort(-values[peaks], kind="stable")]
