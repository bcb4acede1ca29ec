"""Screen scalp EEG for a mesial temporal pattern, without triggers."""

import numpy as np

from farfield._types import Progress, no_progress, part_of
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.results._scalp import ScreenedPattern, Screening, ScreeningResult
from farfield.scalp import _screen
from farfield.scalp._detector import RATE_HZ
from farfield.scalp._layout import Layout, make_layout
from farfield.scalp._paper import walsh_alpha
from farfield.workflows._params import share
from farfield.workflows._scalp_signals import (
    ScalpParams,
    check_channels,
    check_temporal,
    layout_warnings,
    scalp_recording,
    scalp_selection,
)

_CAVEAT = (
    "There were no triggers, so the recording was only screened. That misses all but large and "
    "frequent spikes, and muscle, the heartbeat or a normal temporal rhythm can look the same."
)


def check_screening(recording: Recording, params: ScalpParams) -> None:
    """Refuse what the header shows to be impossible."""
    selection = scalp_selection(scalp_recording(recording), params)
    walsh_alpha(selection.sfreq_hz)
    _screen.check_segments(len(_screen.segment_starts(selection.timeline)))
    check_temporal(make_layout(selection.montage.names))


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


def screen_recording(
    recording: Recording, params: ScalpParams, progress: Progress = no_progress
) -> ScreeningResult:
    """Look for a basal temporal component that is more peaked than Gaussian noise."""
    recording = scalp_recording(recording)
    band = {"band_hz": _screen.BAND_HZ, "resample_hz": RATE_HZ}
    settings = share(params, SignalParams, channel_type="eeg", **band)
    signals = load_signals(recording, None, settings, part_of(progress, 0, 0.5))
    check_channels(signals.montage.names)
    layout = make_layout(signals.montage.names)
    segments = _screen.cut_segments(signals.data, signals.timeline)
    _screen.check_segments(segments.shape[1])
    quiet = _screen.quiet_segments(segments)
    _screen.check_segments(int(quiet.sum()))
    progress(0.5, "separating")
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
        warnings=[_CAVEAT, *signals.warnings, *layout_warnings(layout)],
    )
