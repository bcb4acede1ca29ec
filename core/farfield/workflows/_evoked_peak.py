"""Locate the peak of an evoked response, from an evoked file or from a recording's events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats, Ints, Progress, no_progress, part_of
from farfield.evoked._epochs import make_trials
from farfield.evoked._events import Onsets, choose_onsets
from farfield.evoked._peak import without_mean
from farfield.io._covariance import Covariance
from farfield.io.recordings._recording import Condition, Event, Recording
from farfield.localization._locator import AnyLocator
from farfield.localization._measured import MOST_BLOCKS, MeasuredMap
from farfield.localization._params import LocalizationParams
from farfield.localization._sensor_array import Content
from farfield.localization._verdict import Finding
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._montage import Montage
from farfield.preprocessing._selection import select_channels
from farfield.separation._whitening import moments
from farfield.workflows._localization import Localization
from farfield.workflows._separation import signal_scales
from farfield.workflows._study import Study

_FEWEST_BASELINE_SAMPLES = 10
_CLEAR, _FAINT = 5.0, 3.5
"""The peak's size over its noise's, on its largest channels."""


@dataclass(frozen=True)
class _Response:
    times_s: Floats
    blocks: Floats
    """(blocks, signals, times), whose mean is the response."""
    covariance: Floats
    warnings: tuple[str, ...] = ()


def _condition(recording: Recording, labels: list[str] | None) -> Condition:
    conditions = recording.conditions
    if labels is None and len(conditions) == 1:
        return conditions[0]
    wanted = [" ".join(label.casefold().split()) for label in labels or ()]
    named = [one for one in conditions if [" ".join(one.name.casefold().split())] == wanted]
    if not named:
        raise InputError(
            f"The evoked file holds {len(conditions)} conditions. Give the name of exactly one, as "
            "the file spells it, in `event_labels`."
        )
    return named[0]


def _onsets(
    recording: Recording, events: Sequence[Event] | None, params: LocalizationParams
) -> Onsets:
    return choose_onsets(recording.events() if events is None else events, params.event_labels)


def _in_montage(covariance: Covariance | None, montage: Montage) -> Floats | None:
    if covariance is None:
        return None
    return montage.matrix @ covariance.of(montage.inputs) @ montage.matrix.T


def _as_read(recording: Recording, params: LocalizationParams) -> LocalizationParams:
    """An average is too short to screen, and is filtered only on request."""
    if not recording.conditions:
        return params
    span = _condition(recording, params.event_labels).segment
    unfiltered = {name: None for name in ("band_hz", "resample_hz") if params.is_default(name)}
    within = {"start_s": span.start_s, "stop_s": span.stop_s, "reject": False}
    return params.model_copy(update=unfiltered | within)


def check_peak(
    study: Study,
    params: LocalizationParams,
    events: Sequence[Event] | None,
    covariance: Covariance | None,
) -> None:
    recording, contacts = study.recording, study.contacts
    montage = select_channels(recording, contacts, _as_read(recording, params)).montage
    placed = study.sensor_array(montage)
    placed.check(params.head(placed))
    _in_montage(covariance, montage)
    if events is not None and recording.conditions:
        raise InputError("An evoked file is already averaged. Leave out the input 'events'.")
    if not recording.conditions:
        _onsets(recording, events, params)


def _shrunk(baseline: Floats) -> Floats:
    """A covariance from few samples, drawn toward its diagonal."""
    covariance = np.cov(baseline)
    trust = min(0.9, baseline.shape[1] / (baseline.shape[1] + len(baseline)))
    return trust * covariance + (1 - trust) * np.diag(np.diag(covariance))


def _stored_average(signals: Signals, condition: Condition, noise: Floats | None) -> _Response:
    """The file has no trials, so blocks are drawn with the scatter that its noise implies."""
    times_s = signals.timeline.times(np.arange(signals.data.shape[1])) - condition.zero_s
    data = signals.data.astype(float)
    baseline = data[:, times_s < 0]
    has_baseline = baseline.shape[1] >= _FEWEST_BASELINE_SAMPLES
    warnings: tuple[str, ...] = ()
    if has_baseline and np.mean(np.abs(baseline.mean(axis=1)) > 3 * baseline.std(axis=1)) > 0.25:
        data = data - baseline.mean(axis=1, keepdims=True)
        warnings = ("The average's baseline was far from zero, and was subtracted.",)
    if noise is not None:
        covariance: Floats = noise / max(condition.n_averaged, 1)
    elif has_baseline and baseline.std(axis=1).all():
        covariance = _shrunk(baseline)
    else:
        raise InputError(
            "The average has no noisy baseline before its time zero to estimate the noise from. "
            "Add the input 'covariance'."
        )
    scales = np.sqrt(np.diag(covariance)) + 1e-30
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    draws = np.random.default_rng(0).standard_normal((MOST_BLOCKS, len(values)))
    draws = (draws - draws.mean(axis=0)) * np.sqrt(MOST_BLOCKS * np.maximum(values, 0))
    return _Response(times_s, data + (draws @ vectors.T * scales)[..., None], covariance, warnings)


def _averaged(signals: Signals, onsets: Onsets, window_s: tuple[float, float] | None) -> _Response:
    span = window_s and (min(window_s[0], 0) - 0.05, max(window_s[1], 0) + 0.05)
    trials = make_trials(onsets.times_s, signals.timeline, span)
    offset, covariance = moments(without_mean(signals.data, trials))
    blocks = trials.pooled(signals.data, MOST_BLOCKS) - offset[:, None]
    return _Response(trials.times_s, blocks, covariance, onsets.warnings)


def _searched(times_s: Floats, window_s: tuple[float, float] | None) -> Ints:
    """The samples nearest to the window, which by default is all from the event on."""
    start, stop = window_s or (min(0, times_s[-1]), times_s[-1])
    if stop < times_s[0] or start > times_s[-1]:
        raise InputError(
            f"window_s lies outside the response, which runs from {times_s[0]:.3f} to "
            f"{times_s[-1]:.3f} s. Give times in seconds from the event."
        )
    return np.arange(np.abs(times_s - start).argmin(), np.abs(times_s - stop).argmin() + 1)


def _as_modelled(locator: AnyLocator, scales: Floats) -> Floats:
    """Takes signals to a common size, less the reference and what projectors remove."""
    to_rows = locator.model.projector @ locator.to_rows(len(scales))
    return np.linalg.pinv(to_rows * scales, rcond=1e-8) @ to_rows


def _doubts(blocks: Floats) -> list[Finding]:
    """Whether the peak stands out from the scatter of its blocks, on its largest channels."""
    power, noise = blocks.mean(axis=0) ** 2, blocks.var(axis=0, ddof=1) / len(blocks)
    largest = np.argsort(-power)[: max(3, len(power) // 10)]
    ratio = np.sqrt(power[largest].sum() / max(noise[largest].sum(), 1e-30))
    if ratio >= _CLEAR:
        return []
    reason = f"The peak is only {ratio:.1f} times its noise, and may be chance."
    return [Finding("uncertain" if ratio > _FAINT else "unreliable", reason)]


def locate_peak(
    study: Study,
    params: LocalizationParams,
    events: Sequence[Event] | None = None,
    covariance: Covariance | None = None,
    progress: Progress = no_progress,
) -> Localization:
    """Average the trials, and fit the map at the largest peak within `params.window_s`.

    `events` replace the recording's own, and `covariance` the estimate of single trials' noise.
    """
    assert params.method != "lcmv"
    recording, contacts = study.recording, study.contacts
    reading = _as_read(recording, params)
    signals = load_signals(recording, contacts, reading, part_of(progress, 0, 0.4))
    noise = _in_montage(covariance, signals.montage)
    if recording.conditions:
        response = _stored_average(signals, _condition(recording, params.event_labels), noise)
    else:
        response = _averaged(signals, _onsets(recording, events, params), params.window_s)
        response = response if noise is None else replace(response, covariance=noise)
    searched = _searched(response.times_s, params.window_s)
    progress(0.5, "locating the peak")
    placed = study.sensor_array(signals.montage)
    content = Content(response.covariance, is_noise=noise is not None)
    prepared = placed.prepare(params.head(placed), params.method, content, study.cache)
    seen = _as_modelled(prepared.locator, signal_scales(signals))
    sizes = np.linalg.norm(seen @ response.blocks.mean(axis=0)[:, searched], axis=0)
    if not sizes.any():
        raise InputError("The response is zero all through window_s. Choose another window.")
    peak = searched[sizes.argmax()]
    blocks = response.blocks[:, :, peak]
    measured = MeasuredMap(blocks[:, None], response.covariance)
    return Localization(
        prepared,
        [prepared.locator("peak", "evoked", measured, *_doubts(blocks @ seen.T))],
        warnings=[*signals.warnings, *response.warnings],
        latency_ms=round(float(response.times_s[peak]) * 1e3, 1),
    )
