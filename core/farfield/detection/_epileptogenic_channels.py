"""Choose a seizure, and rank the channels by its Epileptogenicity Index (Bartolomei 2008)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from farfield._errors import InputError
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.detection._epileptogenicity import (
    BASELINE_S,
    SHORTEST_S,
    WINDOW_S,
    Discharge,
    EnergyRatio,
    detection_times,
    energy_ratio,
    epileptogenicity_index,
    find_discharges,
    seizures,
)
from farfield.detection._markers import marked_channels
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Event, Recording
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import MontageKind, SignalParams
from farfield.preprocessing._selection import Selection, select_channels
from farfield.results._markers import EpileptogenicityResult, IndexedChannel, Origin

_BEFORE_S, _AFTER_S = 10.0, 30.0
"""A mark is often late, since it is set when the seizure has become plain."""
_OFF_THE_MARK_S = 2  # a discharge that starts further from the mark earns a warning
_SAMPLES_PER_CYCLE = 2.5  # resampling keeps frequencies up to 0.4 of the new rate

_SEIZURE = re.compile(
    r"(?<![a-z])(seiz(ure)?|sz|ictal|onset|crises?|crisis?|anfall(sbeginn)?)(?![a-z])",
    re.IGNORECASE,
)
_NOT_ITS_START = re.compile(
    r"(?<![a-z])(ends?|ended|stops?|off(set)?|over|fin|ende|no|post|pre|inter|sleep|stim\w*)(?![a-z])",
    re.IGNORECASE,
)


class EpileptogenicityParams(SignalParams):
    montage: MontageKind = "bipolar"
    band_hz: tuple[float, float] | None = None
    """A filter before the spectra are taken; none by default."""
    onset_s: float | None = Field(None, ge=0)
    """About when the seizure starts. By default from an annotation, or else found."""
    slow_band_hz: tuple[float, float] = (3.5, 12.4)
    fast_band_hz: tuple[float, float] = (12.4, 97.0)
    least_rise: float = Field(2.5, gt=1, le=1000)
    """The factor by which the energy ratio must exceed its past: exp of Page–Hinkley's bias."""
    threshold: float = Field(2.0, gt=0, le=1000)
    """Page–Hinkley's alarm level: the log of the excess, summed over seconds."""
    horizon_s: float = Field(5.0, ge=1, le=60)
    """How long after its detection a channel's energy ratio is summed."""

    @model_validator(mode="after")
    def _bands_in_order(self) -> Self:
        (a, b), (c, d) = self.slow_band_hz, self.fast_band_hz
        if not (a >= 1 and a + 2 <= b <= c and c + 6 <= d):
            raise ValueError(
                "slow_band_hz must start from 1 Hz, span 2 Hz and end where fast_band_hz starts or "
                "before; fast_band_hz must span 6 Hz"
            )
        return self


@dataclass(frozen=True)
class Epileptogenicity:
    """The index of each channel, with the signals and energy ratios behind it."""

    result: EpileptogenicityResult
    signals: Signals
    ratio: EnergyRatio
    detected_s: Floats
    """(signals,): when the fast discharge starts, or NaN."""
    order: list[int]
    """The row in `signals` of each of the result's channels."""


@dataclass(frozen=True)
class SeizureChoice:
    seizure: list[Discharge]
    """Empty when there is none."""
    origin: Origin
    mark_s: float | None
    warnings: list[str]


def annotated_onsets(events: Sequence[Event]) -> list[float]:
    """List the times, in seconds, of the annotations that name a seizure's start."""
    return sorted(
        event.onset_s
        for event in events
        if _SEIZURE.search(event.label) and not _NOT_ITS_START.search(event.label)
    )


def choose_seizure(
    discharges: Sequence[Discharge],
    threshold: float,
    onset_s: float | None,
    annotated_s: Sequence[float],
) -> SeizureChoice:
    """Choose the seizure near `onset_s`, or else near an annotation, or else the strongest."""
    everywhere = seizures(discharges, threshold)
    if onset_s is not None:
        return SeizureChoice(_near(discharges, threshold, onset_s), "parameter", onset_s, [])
    warnings = []
    if len(everywhere) > 1:
        starts = ", ".join(f"{s:.0f}" for s in sorted(c[0].start_s for c in everywhere[:8]))
        warnings.append(f"Fast discharges start at {starts} s. Set onset_s to measure another.")
    for mark_s in annotated_s:
        if seizure := _near(discharges, threshold, mark_s):
            return SeizureChoice(seizure, "annotation", mark_s, warnings)
    if annotated_s:
        warnings.append(
            f"No fast discharge starts near the onset annotated at {annotated_s[0]:.1f} s."
        )
    if everywhere:
        warnings.append(
            "The onset was found automatically. Muscle, stimulation and a loose contact can look "
            "like a fast discharge, so check the traces."
        )
    return SeizureChoice(everywhere[0] if everywhere else [], "automatic", None, warnings)


def _near(discharges: Sequence[Discharge], threshold: float, mark_s: float) -> list[Discharge]:
    """Find the seizure near a mark. An earlier discharge counts while it runs through the mark."""
    recent = [
        d
        for d in discharges
        if d.start_s >= mark_s - _BEFORE_S or (d.stop_s > mark_s and d.start_s >= mark_s - _AFTER_S)
    ]
    return next((c for c in seizures(recent, threshold) if c[0].start_s <= mark_s + _AFTER_S), [])


def _at_enough_rate(params: EpileptogenicityParams) -> EpileptogenicityParams:
    if not params.is_default("resample_hz") or params.resample_hz is None:
        return params
    return params.model_copy(
        update={"resample_hz": max(params.resample_hz, _SAMPLES_PER_CYCLE * params.fast_band_hz[1])}
    )


def _highest_hz(selection: Selection) -> float:
    """Give the highest frequency that the filters leave."""
    passband = selection.passband
    whole = selection.sfreq_hz * (0.4 if passband.ratio < 1 else 0.5)
    return passband.band_hz[1] if passband.band_hz else whole


def check_epileptogenicity(
    recording: Recording, contacts: Contacts | None, params: EpileptogenicityParams
) -> Selection:
    """Refuse a recording that is too slow or too short. Returns what would be read."""
    selection = select_channels(recording, contacts, _at_enough_rate(params))
    if _highest_hz(selection) < min(2 * params.fast_band_hz[0], params.fast_band_hz[1]):
        raise InputError(
            f"The signals end at {_highest_hz(selection):g} Hz, too low for a fast discharge. "
            "Raise resample_hz or band_hz, or use a recording with a higher rate."
        )
    least_s = WINDOW_S + BASELINE_S + SHORTEST_S
    if max(span.stop_s - span.start_s for span in selection.spans) < least_s:
        raise InputError(
            f"The index needs {least_s:g} s without a gap: some before the seizure, and its start."
        )
    first_s, last_s = selection.spans[0].start_s, selection.spans[-1].stop_s
    if params.onset_s is not None and not first_s + BASELINE_S <= params.onset_s < last_s:
        raise InputError(
            f"onset_s must lie between {first_s + BASELINE_S:g} and {last_s:g} s, because the "
            f"index needs {BASELINE_S:g} s before the seizure."
        )
    return selection


def rank_channels(
    recording: Recording,
    contacts: Contacts | None,
    params: EpileptogenicityParams,
    events: Sequence[Event] | None = None,
    progress: Progress = no_progress,
) -> Epileptogenicity:
    """Find the seizure and index each channel. `events` replace the recording's annotations."""
    loading = part_of(progress, 0, 0.6)
    signals = load_signals(recording, contacts, _at_enough_rate(params), loading)
    progress(0.6, "Finding fast discharges")
    ratio = energy_ratio(
        signals.data,
        signals.timeline,
        params.slow_band_hz,
        params.fast_band_hz,
        signals.mains_hz if params.notch_hz else None,
    )
    events = recording.events() if events is None else events
    discharges = find_discharges(ratio, params.least_rise, params.threshold)
    choice = choose_seizure(discharges, params.threshold, params.onset_s, annotated_onsets(events))
    detected_s = detection_times(choice.seizure, len(signals.data)).round(3)
    index = epileptogenicity_index(ratio, detected_s, params.horizon_s)
    channels = marked_channels(signals.montage, recording, contacts)
    order = np.argsort(-index, kind="stable").tolist()
    warnings = [*signals.warnings, *choice.warnings, *_doubts(choice, ratio, detected_s, params)]
    highest_hz = _highest_hz(check_epileptogenicity(recording, contacts, params))
    if highest_hz < params.fast_band_hz[1] - 0.5:
        warnings.append(f"The signals end at {highest_hz:g} Hz, so faster discharges are missed.")
    result = EpileptogenicityResult(
        frame=contacts.frame if contacts else None,
        detected=bool(choice.seizure),
        onset_s=np.nanmin(detected_s) if choice.seizure else None,
        onset_from=choice.origin,
        marked_onset_s=choice.mark_s,
        channels=[
            IndexedChannel(
                **dict(channels[row]),
                ei=index[row],
                detected_s=detected_s[row] if np.isfinite(detected_s[row]) else None,
            )
            for row in order
        ],
        warnings=warnings,
    )
    return Epileptogenicity(result, signals, ratio, detected_s, order)


def _doubts(
    choice: SeizureChoice, ratio: EnergyRatio, detected_s: Floats, params: EpileptogenicityParams
) -> list[str]:
    if not choice.seizure:
        return ["No fast discharge was found. To find fainter ones, lower least_rise or threshold."]
    onset_s, doubts = np.nanmin(detected_s), []
    if choice.mark_s is not None and abs(lead_s := choice.mark_s - onset_s) > _OFF_THE_MARK_S:
        side = "before" if lead_s > 0 else "after"
        doubts.append(f"The discharge starts {abs(lead_s):.1f} s {side} the marked onset.")
    if late := np.count_nonzero(detected_s + params.horizon_s > ratio.times_s[-1] + WINDOW_S / 2):
        doubts.append(
            f"The recording ends within {params.horizon_s:g} s of the detection on {late} of the "
            "channels, which lowers their index."
        )
    return doubts
