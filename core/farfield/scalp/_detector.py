"""Test for a spike of unknown map, shape and latency at the triggers.

The statistic is a Bayes factor of matched filters, averaged over shapes, latencies and priors of
the map. The priors give it power only: the p-value comes from the recording itself.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from farfield._types import Bools, Floats, Ints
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
_STRENGTHS = np.array([12.0, 40.0, 150.0, 1000.0])
"""A source's squared size, in standard errors."""
_OUTLYING = 4.0
_SHIFTS_S, _OWN_S = 20.0, 0.2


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
    """Peaks of 1 at the middle tap: alone, before a shallow wave, and before an equal trough."""
    times_s = (np.arange(taps) - taps // 2) / sfreq_hz

    def bump(at_s: float, width_s: float) -> Floats:
        return np.exp(-0.5 * ((times_s - at_s) / width_s) ** 2)

    shapes = [bump(0, w) for w in _WIDTHS_S]
    shapes += [bump(0, w) - 0.4 * bump(4 * w, 2.2 * w) for w in _WIDTHS_S[:3]]
    shapes += [bump(0.4 * w, w) - bump(1.6 * w, w) for w in _WIDTHS_S[1:3]]
    return np.array(shapes) / np.array(shapes)[:, [taps // 2]]


def _map_priors(layout: Layout) -> list[Floats]:
    """Covariances of a map anywhere, and of one near either temporal base. Constants stand for
    the reference."""
    smooth = layout.smoothness(0.6) + 0.03 * np.eye(len(layout.names))
    bases = [layout.nearness(electrode, 0.55) for electrode in ("FT9", "FT10")]
    return [smooth + 0.3, *(smooth * (np.outer(near, near) + 0.02) + 0.02 for near in bases)]


def _hedged(variances: Floats) -> Floats:
    """Shares from ascending variances. The largest is capped: an axis that is nearly silent, as
    the mean of average-referenced channels is, would take all, and holds no source either."""
    capped = np.clip(variances, 0, variances[-min(2, len(variances))])
    return 0.85 * capped / capped.sum() + 0.15 / len(capped)


def make_detector(
    data: Floats, timeline: Timeline, whitening: Whitening, layout: Layout
) -> Detector:
    """`data` is (channels, samples), filtered to `BAND_HZ`."""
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
            models.append((shape, scoring, _hedged(shares), whitening.inverse @ scoring.T))
    filtered, weights = divide_out(background, white, timeline)
    return Detector(filtered, weights, timeline.sfreq_hz, *map(np.array, zip(*models, strict=True)))


def _epoch_scores(detector: Detector, samples: Ints) -> Floats:
    """(models, epochs, lags, axes)."""
    taps = detector.shapes.shape[1]
    reach = taps // 2 + detector.lags[-1]
    epochs = detector.filtered.take(samples[:, None] + np.arange(-reach, reach + 1), 1, mode="clip")
    matched = np.tensordot(detector.shapes, sliding_window_view(epochs, taps, axis=2), (1, 3))
    return (np.moveaxis(matched, 1, 3) @ detector.scoring.mT[:, None]).astype(np.float32)


def _outlying(scores: Floats, weights: Floats) -> Bools:
    """Epochs with a transient far above the others', so that a few cannot pass for a source."""
    energy = np.square(scores).sum(axis=3).max(axis=(0, 2)) / np.square(weights, dtype=float)
    return energy > _OUTLYING * np.median(energy)


def _pooled(logs: Floats, axis: int | tuple[int, ...]) -> Floats:
    """log Σ exp, several times faster than SciPy's."""
    top = logs.max(axis, keepdims=True)
    return np.log(np.exp(np.maximum(logs - top, -60)).sum(axis)) + top.squeeze(axis)


def _kept(detector: Detector) -> Floats:
    """(models, axes, strengths): the share of a score that is source, if there is one."""
    variance = detector.shares[..., None] * _STRENGTHS
    return variance / (1 + variance)


def _evidence(detector: Detector, scores: Floats) -> Floats:
    """Log Bayes factors (models, strengths, n) of (models, n, axes)."""
    kept = _kept(detector).astype(np.float32).mT
    return (
        kept / 2 @ np.square(scores, dtype=np.float32).mT
        + np.log1p(-kept).sum(2, keepdims=True) / 2
    )


def _latency_prior(detector: Detector) -> Floats:
    return np.log(0.05 + np.exp(-0.5 * (detector.lags / detector.sfreq_hz / _USUAL_LATENCY_S) ** 2))


def _shifted(detector: Detector, samples: Ints, errors: Floats) -> Floats:
    """The statistic with all triggers moved together, except back onto triggers."""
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
    each = _pooled(_evidence(detector, scores), (0, 1))
    windows = sliding_window_view(np.pad(each, detector.lags[-1], "edge"), len(detector.lags))
    aligned = ndimage.convolve1d(hits, np.ones(5)) > len(samples) / 2
    # Fast, regular triggers leave no room for the whole margin.
    own = min(own, int(np.median(np.diff(np.sort(samples))) / 3))
    apart = ~ndimage.maximum_filter1d(aligned, 2 * own + 1)
    return _pooled(windows + _latency_prior(detector), 1)[apart]


def detect(detector: Detector, samples: Ints, rng: np.random.Generator) -> Detection:
    """`samples` are the triggers."""
    scores, prior = _epoch_scores(detector, samples), _latency_prior(detector)
    outlying = _outlying(scores, detector.weights[samples])
    scores, samples = scores[:, ~outlying], samples[~outlying]
    models, count, lags, axes = scores.shape
    errors = np.sqrt(count * np.mean(scores**2, axis=(1, 2, 3))) + np.finfo(np.float32).tiny
    scores = scores.reshape(models, count, -1) / errors[:, None, None]

    def evidence(signs: Floats) -> Floats:
        each = _evidence(detector, (signs @ scores).reshape(models, -1, axes))
        return each.reshape(models, -1, len(signs), lags) + prior.astype(np.float32)

    signs = flip_test(lambda s: _pooled(evidence(s), (0, 1, 3))[:, None], count, rng, 0.1)
    shifted = _shifted(detector, samples, errors)
    seen = evidence(np.ones((1, count), np.float32))[:, :, 0]
    posterior = np.exp(seen - _pooled(seen, (0, 1, 2)))
    sums = scores.sum(axis=1).reshape(models, lags, axes) * errors[:, None, None]
    maps = np.einsum("mca,mas,mla->mslc", detector.maps, _kept(detector), sums, optimize=True)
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
