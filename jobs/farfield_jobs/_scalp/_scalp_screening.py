"""The `scalp-screening` job: a mesial temporal pattern in scalp EEG, without triggers."""

import numpy as np

from farfield._types import Given, part_of
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.results._scalp import ScreenedPattern, Screening, ScreeningResult
from farfield.scalp import _screen
from farfield.scalp._detector import RATE_HZ
from farfield.scalp._layout import Layout, make_layout
from farfield.scalp._paper import walsh_alpha
from farfield.workflows._params import share
from farfield_jobs._context import Context
from farfield_jobs._kind import JobKind, RecordingId
from farfield_jobs._scalp import _scalp_signals as scalp

_CAVEAT = (
    "There were no triggers, so the recording was only screened. That misses all but large and "
    "frequent spikes, and muscle, the heartbeat or a normal temporal rhythm can look the same."
)


class ScreeningInputs(Given):
    recording: RecordingId


def _check(context: Context, params: scalp.ScalpParams) -> None:
    selection = scalp.scalp_selection(scalp.scalp_recording(context), params)
    walsh_alpha(selection.sfreq_hz)
    _screen.check_segments(len(_screen.segment_starts(scalp.timeline_of(selection))))
    scalp.check_temporal(make_layout(selection.montage.names))


def _ranked(patterns: list[_screen.Pattern], layout: Layout) -> list[ScreenedPattern]:
    return [
        ScreenedPattern(
            electrode=layout.peak(one.values),
            map=np.round(one.values / np.abs(one.values).max(), 3).tolist(),
            n_segments=one.n_segments,
            super_gaussian_share=round(one.n_peaked / one.n_segments, 3),
            p_value=p_value,
        )
        for p_value, one in _screen.rank_patterns(patterns)
    ]


def _run(context: Context, params: scalp.ScalpParams) -> ScreeningResult:
    recording = scalp.scalp_recording(context)
    band = {"band_hz": _screen.BAND_HZ, "resample_hz": RATE_HZ}
    settings = share(params, SignalParams, channel_type="eeg", **band)
    signals = load_signals(recording, None, settings, part_of(context.progress, 0, 0.5))
    scalp.check_channels(signals.montage.names)
    layout = make_layout(signals.montage.names)
    segments = _screen.cut_segments(signals.data, signals.timeline)
    _screen.check_segments(segments.shape[1])
    quiet = _screen.quiet_segments(segments)
    _screen.check_segments(int(quiet.sum()))
    context.progress(0.5, "separating")
    rounding = rounding_covariance(recording, signals)
    found = _screen.find_patterns(segments[:, quiet], layout, rounding, params.seed)
    patterns = _ranked(found, layout)
    others = [one.n_peaked / one.n_segments for one in found if not one.is_basal_temporal]
    p_value = patterns[0].p_value if patterns else 1.0
    return ScreeningResult(
        detected=p_value <= params.alpha,
        electrode=patterns[0].electrode if p_value <= params.alpha else None,
        p_value=p_value,
        channels=list(layout.names),
        screening=Screening(
            n_segments=len(quiet),
            n_set_aside=int(np.sum(~quiet)),
            gaussian_share=_screen.LEVEL,
            other_share=round(float(np.median(others)), 3) if others else None,
            patterns=patterns,
        ),
        warnings=[_CAVEAT, *signals.warnings, *scalp.layout_warnings(layout)],
    )


KIND = JobKind(
    name="scalp-screening",
    summary="Screen a long scalp recording for a mesial temporal pattern, without triggers.",
    inputs=ScreeningInputs,
    params=scalp.ScalpParams,
    result=ScreeningResult,
    run=_run,
    check=_check,
    step_only=True,
    example={"inputs": {"recording": "<recording id>"}},
)
