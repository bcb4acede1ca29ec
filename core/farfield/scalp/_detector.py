"""Test for a spike of unknown map, shape and latency at the triggers.

The statistic is a Bayes factor of matched filters, averaged over shapes, latencies and priors of
the map. The priors give it power only: the p-value comes from the recording itself.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from farfield._types import Bools, Floats, Ints
from farfield.preprocessing._epochs import centred_offsets, cut_epochs
from farfield.preprocessing._timeline import Timeline
from farfield.scalp._background import divide_out, learn_background
from farfield.scalp._layout import Layout
from farfield.separation._whitening import Whitening
from farfield.stats._flips import flip_test

BAND_HZ = (1.0, 45.0)
RATE_HZ = 128.0
_WIDTHS_S = (0.006, 0.011, 0.02, 0.036)
"""Of Gaussian peaks, as SD: from 14 to 85 ms at half height."""
_LATEST_S, _USUAL_LATENCY_S = 0.05, 0.008
"""How far from the trigger a peak is sought, and the SD of the prior of its latency."""
_STRENGTHS = np.array([12.0, 40.0, 150.0, 1000.0])
"""A source's squared size, in standard errors."""
_OUTLYING = 4.0
"""An epoch with this many times the median energy is left out."""
_SHIFTS_S, _OWN_S = 20.0, 0.2
"""The null moves the triggers by up to the first, but not to within the second of a trigger."""
_SMOOTHNESS, _BASAL_WIDTH = 0.6, 0.55
"""In head radii: over what distance a map varies, and how far a basal one spreads."""
_OWN_VARIANCE, _REFERENCE_VARIANCE = 0.03, 0.3
"""Beside the smooth field's 1: what each electrode has to itself, and what all share."""
_BASAL_FLOOR = 0.02
"""What a basal prior leaves to distant electrodes, and to the reference."""
_EVEN_SHARE = 0.15
"""The part of a prior that is spread evenly over all axes, so that no map is ruled out."""
_LATENCY_FLOOR = 0.05
"""The prior of a late peak, beside 1 at the trigger."""
_LARGEST_ALPHA = 0.1
"""Sign flips stop once p is sure to exceed the largest level that a user may ask for."""


@dataclass(frozen=True)
class Detection:
    p_signs: float
    """Against random signs of the epochs."""
    p_shifts: float
    """Against the same triggers, all moved by one delay."""
    latency_s: float
    values: Floats
    """(channels,): the map at the peak, in the data's unit."""
    n_outlying: int
    """The epochs that were left out."""

    @property
    def p_value(self) -> float:
        """Signs assume independent epochs, and shifts a steady background. Either is enough."""
        return max(self.p_signs, self.p_shifts)


@dataclass(frozen=True)
class Detector:
    """Model m pairs a shape with a prior of the map, in axes in which both are uncorrelated."""

    filtered: Floats
    """(signals, samples), with the background divided out."""
    weights: Floats
    sfreq_hz: float
    shapes: Floats
    """(models, taps)."""
    scoring: Floats
    """(models, axes, signals): from a shape's correlations to scores of unit variance."""
    shares: Floats
    """(models, axes): how the prior spreads a source over the axes."""
    maps: Floats
    """(models, channels, axes): from scores to a map."""

    @property
    def lags(self) -> Ints:
        most = round(_LATEST_S * self.sfreq_hz)
        return np.arange(-most, most + 1)


def _shapes(taps: int, sfreq_hz: float) -> Floats:
    """Make waveforms that peak at 1 on the middle tap: alone, or before a wave or a trough."""
    times_s = (np.arange(taps) - taps // 2) / sfreq_hz

    def bump(at_s: float, width_s: float) -> Floats:
        return np.exp(-0.5 * ((times_s - at_s) / width_s) ** 2)

    shapes = [bump(0, w) for w in _WIDTHS_S]
    shapes += [bump(0, w) - 0.4 * bump(4 * w, 2.2 * w) for w in _WIDTHS_S[:3]]
    shapes += [bump(0.4 * w, w) - bump(1.6 * w, w) for w in _WIDTHS_S[1:3]]
    return np.array(shapes) / np.array(shapes)[:, [taps // 2]]


def _map_priors(layout: Layout) -> list[Floats]:
    """Make prior covariances of a map anywhere, and of one near either temporal base."""
    smooth = layout.smoothness(_SMOOTHNESS) + _OWN_VARIANCE * np.eye(len(layout.names))
    bases = [layout.nearness(electrode, _BASAL_WIDTH) for electrode in ("FT9", "FT10")]
    return [
        smooth + _REFERENCE_VARIANCE,
        *(smooth * (np.outer(near, near) + _BASAL_FLOOR) + _BASAL_FLOOR for near in bases),
    ]


def _prior_shares(variances: Floats) -> Floats:
    """Turn ascending variances into shares that sum to 1.

    The largest is capped: an axis that is nearly silent, as the mean of average-referenced
    channels is, would take all, and holds no source either.
    """
    capped = np.clip(variances, 0, variances[-min(2, len(variances))])
    return (1 - _EVEN_SHARE) * capped / capped.sum() + _EVEN_SHARE / len(capped)


def make_detector(
    data: Floats, timeline: Timeline, whitening: Whitening, layout: Layout
) -> Detector:
    """Learn a recording's background, and build the matched filters for it.

    Parameters
    ----------
    data : array, shape (channels, samples)
        In volts, filtered to `BAND_HZ`.
    timeline : Timeline
    whitening : Whitening
        Of `data`, across channels.
    layout : Layout
        Where the electrodes lie, for the priors of the map.

    Returns
    -------
    Detector
        For `detect`, with any triggers.
    """
    white = np.ascontiguousarray(whitening.apply(data).T)
    background = learn_background(white, timeline, BAND_HZ[1])
    taps, models = len(background.root), []
    priors = [whitening.matrix @ prior @ whitening.matrix.T for prior in _map_priors(layout)]
    for shape in _shapes(taps, timeline.sfreq_hz):
        power = np.abs(fft.rfft(shape, taps + 1)) ** 2 * 2 / (taps + 1)
        power[0] /= 2
        values, vectors = np.linalg.eigh(np.tensordot(power, background.precision, 1))
        root = vectors * np.sqrt(np.maximum(values, 1e-12 * values.max()))
        for prior in priors:
            shares, axes = np.linalg.eigh(root.T @ prior @ root)
            scoring = axes.T @ np.linalg.inv(root)
            models.append((shape, scoring, _prior_shares(shares), whitening.inverse @ scoring.T))
    filtered, weights = divide_out(background, white, timeline)
    return Detector(filtered, weights, timeline.sfreq_hz, *map(np.array, zip(*models, strict=True)))


def _epoch_scores(detector: Detector, samples: Ints) -> Floats:
    """Apply each matched filter around each trigger, as (models, epochs, lags, axes)."""
    taps = detector.shapes.shape[1]
    reach = taps // 2 + detector.lags[-1]
    epochs = cut_epochs(detector.filtered, samples, centred_offsets(reach))
    matched = np.tensordot(detector.shapes, sliding_window_view(epochs, taps, axis=2), (1, 3))
    return (np.moveaxis(matched, 1, 3) @ detector.scoring.mT[:, None]).astype(np.float32)


def _outlying(scores: Floats, weights: Floats) -> Bools:
    """Mark epochs with a transient far above the others', so that a few are no source."""
    energy = np.square(scores).sum(axis=3).max(axis=(0, 2)) / np.square(weights, dtype=float)
    return energy > _OUTLYING * np.median(energy)


def _logsumexp(logs: Floats, axis: int | tuple[int, ...]) -> Floats:
    """Compute log Σ exp, several times faster than SciPy does."""
    top = logs.max(axis, keepdims=True)
    return np.log(np.exp(np.maximum(logs - top, -60)).sum(axis)) + top.squeeze(axis)


def _source_shares(detector: Detector) -> Floats:
    """Give the share of a score that is source, if there is one: (models, axes, strengths)."""
    variance = detector.shares[..., None] * _STRENGTHS
    return variance / (1 + variance)


def _evidence(detector: Detector, scores: Floats) -> Floats:
    """Turn scores (models, n, axes) into log Bayes factors (models, strengths, n)."""
    kept = _source_shares(detector).astype(np.float32).mT
    return (
        kept / 2 @ np.square(scores, dtype=np.float32).mT
        + np.log1p(-kept).sum(2, keepdims=True) / 2
    )


def _latency_prior(detector: Detector) -> Floats:
    return np.log(
        _LATENCY_FLOOR + np.exp(-0.5 * (detector.lags / detector.sfreq_hz / _USUAL_LATENCY_S) ** 2)
    )


def _shifted(detector: Detector, samples: Ints, errors: Floats) -> Floats:
    """Compute the statistic with all triggers moved together, except back onto triggers."""
    count, own = detector.filtered.shape[1], round(_OWN_S * detector.sfreq_hz)
    most = min(round(_SHIFTS_S * detector.sfreq_hz), count // 2)
    shifts, marks = np.arange(-most, most), np.zeros(count)
    marks[samples] = 1
    total, hits = np.zeros((len(detector.filtered), len(shifts))), np.zeros(len(shifts))
    for sample in samples:
        total += detector.filtered.take(sample + shifts, 1, mode="wrap")
        hits += marks.take(sample + shifts, mode="wrap")
    matched = signal.fftconvolve(total[None], detector.shapes[:, None, ::-1], axes=2)
    matched = matched[..., detector.shapes.shape[1] // 2 :][..., : len(shifts)]
    scores = (detector.scoring @ matched).mT / errors[:, None, None]
    each = _logsumexp(_evidence(detector, scores), (0, 1))
    windows = sliding_window_view(np.pad(each, detector.lags[-1], "edge"), len(detector.lags))
    aligned = ndimage.convolve1d(hits, np.ones(5)) > len(samples) / 2
    # Fast, regular triggers leave no room for the whole margin.
    own = min(own, int(np.median(np.diff(np.sort(samples))) / 3))
    apart = ~ndimage.maximum_filter1d(aligned, 2 * own + 1)
    return _logsumexp(windows + _latency_prior(detector), 1)[apart]


def detect(detector: Detector, samples: Ints, rng: np.random.Generator) -> Detection:
    """Test for a source at the triggers, against random signs and against shifted triggers.

    Parameters
    ----------
    detector : Detector
    samples : array of int, shape (triggers,)
        Each with half a second of data on either side.
    rng : numpy.random.Generator
        Draws the signs.

    Returns
    -------
    Detection
        The p-value, and the latency and map of the likeliest source, whether significant or not.
    """
    scores, prior = _epoch_scores(detector, samples), _latency_prior(detector)
    outlying = _outlying(scores, detector.weights[samples])
    scores, samples = scores[:, ~outlying], samples[~outlying]
    models, count, lags, axes = scores.shape
    errors = np.sqrt(count * np.mean(scores**2, axis=(1, 2, 3))) + np.finfo(np.float32).tiny
    scores = scores.reshape(models, count, -1) / errors[:, None, None]

    def evidence(signs: Floats) -> Floats:
        each = _evidence(detector, (signs @ scores).reshape(models, -1, axes))
        return each.reshape(models, -1, len(signs), lags) + prior.astype(np.float32)

    signs = flip_test(
        lambda s: _logsumexp(evidence(s), (0, 1, 3))[:, None], count, rng, _LARGEST_ALPHA
    )
    shifted = _shifted(detector, samples, errors)
    seen = evidence(np.ones((1, count), np.float32))[:, :, 0]
    posterior = np.exp(seen - _logsumexp(seen, (0, 1, 2)))
    sums = scores.sum(axis=1).reshape(models, lags, axes) * errors[:, None, None]
    maps = np.einsum(
        "mca,mas,mla->mslc", detector.maps, _source_shares(detector), sums, optimize=True
    )
    best = np.unravel_index(seen.argmax(), seen.shape)
    # A peak and the trough after it have opposite maps, which must not cancel.
    values = np.tensordot(posterior * np.sign(maps @ maps[best]), maps, 3)
    return Detection(
        float(signs.p_values[0]),
        float((1 + np.sum(shifted >= signs.observed[0])) / (1 + len(shifted))),
        float(detector.lags[best[2]] / detector.sfreq_hz),
        values / detector.weights[samples].sum(),
        int(outlying.sum()),
    )
