"""Whether scalp EEG shows a source at the triggers, and on which electrode."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from farfield._errors import InputError
from farfield._types import Floats, Ints, Progress, no_progress, part_of
from farfield.evoked._events import FEWEST_TRIALS
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.report._page import counted
from farfield.results._scalp import ExtractionResult, IcaMethod, Trial
from farfield.scalp import _paper
from farfield.scalp import _trials as trials
from farfield.scalp._detector import BAND_HZ, RATE_HZ, make_detector
from farfield.scalp._layout import Layout, make_layout
from farfield.separation._whitening import make_whitening
from farfield.workflows._params import share
from farfield.workflows._scalp_signals import (
    ScalpParams,
    check_channels,
    check_temporal,
    fitting,
    layout_warnings,
    read_epoch,
    scalp_recording,
    scalp_selection,
)
from farfield.workflows._scalp_triggers import ScalpFiles, TriggersParams, marked_onsets

_PAPERS_RATE_HZ = 512.0
_MOST_MATCHED_STEPS = 10
_DECISIVE_STEPS = 3
_VISIBLE_SD = 2.5
"""A peak beyond this many SD of its channel counts as visible without averaging."""


class TrialParams(ScalpParams):
    methods: list[IcaMethod] = Field(["jade"], min_length=1, max_length=3)
    """The algorithms of the paper's trials."""
    expert_control: bool = True
    """In the paper's trials, replace an IC1 that peaks past 250 ms, and let only those of at least
    100 epochs decide."""
    max_steps: int = Field(20, ge=1, le=1000)
    """The paper's trials go in steps of 10 epochs, or of more where that would pass this count."""


class ExtractionParams(TrialParams):
    detector: Literal["matched_filter", "ica"] = "matched_filter"
    """What gives the verdict: a test against the learnt background, or the paper's trials."""


@dataclass(frozen=True)
class Extraction:
    result: ExtractionResult
    arrays: Mapping[str, NDArray[Any]]
    """`channels`, `times_s`, the epochs' `average` (channels, times) in volts, `source_map` and
    `source_course`, and the paper's `component_maps` and `component_courses`."""


@dataclass(frozen=True)
class _Outcome:
    electrode: str | None
    p_value: float | None
    values: Floats
    """The map of the best candidate, at its peak."""
    latency_s: float | None
    n_epochs: int
    trials: list[Trial]
    n_outlying: int = 0


def _check_epochs(count: int, triggers: int, params: ExtractionParams, lost_to: str) -> None:
    controlled = params.detector == "ica" and params.expert_control
    if count < (needed := _paper.EXPERT_EPOCHS if controlled else FEWEST_TRIALS):
        lost = f" The rest of the {triggers} triggers {lost_to}." if count < triggers else ""
        mend = ", or set expert_control to false" if controlled and count >= FEWEST_TRIALS else ""
        raise InputError(
            f"Too few epochs for a verdict: it takes at least {needed}, and there are {count}."
            f"{lost} Check the triggers' times, or add more{mend}."
        )


def check_extraction(
    files: ScalpFiles, triggering: TriggersParams, params: ExtractionParams
) -> None:
    """Refuse what the headers and the events show to be impossible."""
    selection = scalp_selection(scalp_recording(files.recording), params)
    _paper.walsh_alpha(selection.sfreq_hz)
    if params.detector == "ica":
        check_temporal(make_layout(selection.montage.names))
    if onsets := marked_onsets(files, triggering):
        count = len(fitting(onsets.times_s, selection.timeline))
        _check_epochs(count, len(onsets.times_s), params, "lie outside the data or at a gap")


def _clean(
    recording: Recording, signals: Signals, onsets_s: Floats, params: ExtractionParams
) -> Ints:
    """The triggers whose unfiltered epoch stays within 150 µV of its mean."""
    own = scalp_selection(recording, params).timeline
    kept = np.intersect1d(fitting(onsets_s, signals.timeline), fitting(onsets_s, own))
    epochs = (read_epoch(recording, signals.montage.inputs, own, t) for t in onsets_s[kept])
    sizes = np.array([np.abs(one - one.mean(axis=1, keepdims=True)).max() for one in epochs])
    return kept[sizes <= _paper.REJECT_V]


def _by_matched_filter(
    recording: Recording,
    signals: Signals,
    onsets_s: Floats,
    amplitudes: Floats,
    params: ExtractionParams,
    progress: Progress,
) -> _Outcome:
    layout, timeline = make_layout(signals.montage.names), signals.timeline
    kept, samples = fitting(onsets_s, timeline), timeline.samples(onsets_s)
    _check_epochs(len(kept), len(onsets_s), params, "meet an artefact, a gap or an end")
    whitening = make_whitening(signals.data, rounding=rounding_covariance(recording, signals))
    if whitening.rank == 0:
        raise InputError("The scalp channels hold no signal. Choose others, or another time range.")
    detector = make_detector(signals.data, timeline, whitening, layout)
    counts = [n for n in trials.epoch_counts(len(kept), _MOST_MATCHED_STEPS) if n < len(kept)]
    steps = [(o, rows[:n]) for o, rows in trials.orders(kept, amplitudes).items() for n in counts]
    done: list[Trial] = []
    for order, rows in [*steps, ("unsorted", kept)]:
        progress(len(done) / (len(steps) + 1), "testing")
        trial, found = trials.matched_trial(
            detector, samples[rows], order, layout, params.alpha, params.seed
        )
        done.append(trial)
    trial.decisive = True
    electrode = trial.electrode if trial.validated else None
    return _Outcome(
        electrode, found.p_value, found.values, found.latency_s, len(kept), done, found.n_outlying
    )


def _by_ica(found: list[trials.IcaTrial], count: int, params: ExtractionParams) -> _Outcome:
    """Decide as the paper does: IC1 must pass in half of the last three steps' unsorted trials."""
    fewest = _paper.EXPERT_EPOCHS if params.expert_control else 0
    last = sorted({one.trial.n_epochs for one in found})[-_DECISIVE_STEPS:]
    for trial in (one.trial for one in found):
        trial.decisive = trial.order == "unsorted" and trial.n_epochs >= max(fewest, last[0])
    decisive = [one for one in found if one.trial.decisive]
    labels = [one.trial.electrode if one.trial.validated else None for one in decisive]
    electrode = _paper.agreed_electrode(labels)
    best = next(
        one for one, label in zip(decisive[::-1], labels[::-1], strict=True) if label == electrode
    )
    ic1 = best.candidates[0]
    values = ic1.values * ic1.course[len(ic1.course) // 2]
    return _Outcome(electrode, None, values, ic1.latency_s, count, [])


def _source_warnings(outcome: _Outcome, layout: Layout, signals: Signals) -> list[str]:
    warnings, row = [], int(np.abs(outcome.values).argmax())
    if not layout.is_basal_temporal(outcome.values):
        warnings.append("The source's map is not basal temporal, so it may not be a mesial one.")
    if abs(outcome.latency_s or 0) > _paper.LATEST_S + 1e-9:
        warnings.append(
            "The source peaks over 19.5 ms from the triggers. They may not mark the spikes' peaks, "
            "or the scalp shows where the spikes spread to."
        )
    if abs(outcome.values[row]) > _VISIBLE_SD * signals.data[row].std():
        warnings.append("The source is visible without averaging, which mesial ones seldom are.")
    return warnings


def _arrays(
    signals: Signals,
    samples: Ints,
    found: list[trials.IcaTrial],
    outcome: _Outcome,
) -> dict[str, NDArray[Any]]:
    """The mean, the source, and the components of each method's last unsorted trial."""
    average = next(trials.running_means(signals, samples, [len(samples)]))
    whitening, rate = make_whitening(signals.data), signals.timeline.sfreq_hz
    white = whitening.matrix @ outcome.values
    course = white @ whitening.matrix @ average / (white @ white or 1)
    last = {one.trial.method: one.candidates for one in found if one.trial.order == "unsorted"}
    shown = [candidate for candidates in last.values() for candidate in candidates]
    return {
        "channels": np.array(signals.montage.names, str),
        "times_s": _paper.epoch_offsets(rate) / rate,
        "average": average,
        "source_map": outcome.values,
        "source_course": course * outcome.values[np.abs(outcome.values).argmax()],
        "component_maps": np.array([one.values for one in shown]),
        "component_courses": np.array([one.course for one in shown]),
    }


def extract_source(
    recording: Recording,
    onsets_s: Floats,
    amplitudes: Floats,
    params: ExtractionParams,
    progress: Progress = no_progress,
) -> Extraction:
    """Test the scalp channels for a source at `onsets_s`, and run the trials of Ternisien 2023.

    `amplitudes` are the deep spikes' sizes, by which trials are also sorted. It may be empty.
    """
    recording = scalp_recording(recording)

    def load(band_hz: tuple[float, float], rate_hz: float, start: float) -> Signals:
        settings = share(
            params, SignalParams, channel_type="eeg", band_hz=band_hz, resample_hz=rate_hz
        )
        return load_signals(recording, None, settings, part_of(progress, start, start + 0.15))

    signals = load(_paper.BAND_HZ, _PAPERS_RATE_HZ, 0)
    check_channels(signals.montage.names)
    layout, samples = make_layout(signals.montage.names), signals.timeline.samples(onsets_s)
    usable = fitting(onsets_s, signals.timeline)
    clean = _clean(recording, signals, onsets_s, params)
    outcome = None
    if params.detector == "ica":
        _check_epochs(len(clean), len(onsets_s), params, "pass 150 µV, or meet a gap or an end")
    else:
        wide, testing = load(BAND_HZ, RATE_HZ, 0.15), part_of(progress, 0.3, 0.6)
        outcome = _by_matched_filter(recording, wide, onsets_s, amplitudes, params, testing)
    found = trials.ica_trials(
        signals,
        {order: samples[rows] for order, rows in trials.orders(clean, amplitudes).items()},
        trials.epoch_counts(len(clean), params.max_steps),
        list(dict.fromkeys(params.methods)),
        layout,
        params.expert_control,
        part_of(progress, 0.6 if outcome else 0.15, 1),
    )
    outcome = outcome or _by_ica(found, len(clean), params)
    arrays = _arrays(signals, samples[clean if found else usable], found, outcome)
    level, detected = _paper.walsh_alpha(signals.timeline.sfreq_hz), outcome.electrode is not None
    warnings = signals.warnings + layout_warnings(layout)
    if lost := len(onsets_s) - len(usable):
        warnings.append(f"{lost} of {len(onsets_s)} triggers meet an artefact, a gap or an end.")
    if outcome.n_outlying:
        warnings.append(f"The test leaves out {counted(outcome.n_outlying, 'outlying epoch')}.")
    if large := len(usable) - len(clean):
        warnings.append(f"The paper's trials leave out {counted(large, 'epoch')} past 150 µV.")
    if level > 0.05 and params.detector == "ica":
        warnings.append("Below 440 Hz, Walsh's test is possible only at a level of 0.1, not 0.05.")
    result = ExtractionResult(
        detected=detected,
        electrode=outcome.electrode,
        p_value=outcome.p_value,
        channels=list(layout.names),
        n_epochs=outcome.n_epochs,
        latency_ms=round((outcome.latency_s or 0) * 1e3, 1) if detected else None,
        amplitude_uv=round(np.abs(outcome.values).max() * 1e6, 2) if detected else None,
        basal_temporal=layout.is_basal_temporal(outcome.values) if detected else None,
        walsh_alpha=level,
        trials=outcome.trials + [one.trial for one in found],
        warnings=warnings + (_source_warnings(outcome, layout, signals) if detected else []),
    )
    return Extraction(result, arrays)
