"""The trials of Ternisien 2023: ICA of an average, and the validation of its three components."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import kurtosis

from farfield._errors import InputError
from farfield._types import Bools, Floats, Ints
from farfield.results._scalp import Cause
from farfield.scalp._layout import Layout
from farfield.separation._decompose import Solver, decompose
from farfield.separation._whitening import make_whitening
from farfield.stats._walsh import is_outlier, walsh_level

BAND_HZ = (1.5, 30.0)
REJECT_V = 150e-6
"""An epoch that strays further from its mean is left out."""
STEP = 10
"""Each trial averages this many more epochs than the one before."""
EXPERT_EPOCHS = 100
"""Under expert control, only trials of this many epochs decide."""
LATEST_S = 10 / 512
"""How far from the trigger a valid peak may lie: 10 samples at the paper's rate."""
_ARTEFACT_S = 0.25
_ONE_EVENT_S = 0.08
_MOST_COMPONENTS = 25
_LATE: dict[Cause, float] = {
    "latency_over_250_ms": _ARTEFACT_S,
    "latency_100_to_250_ms": 0.1,
    "latency_50_to_100_ms": 0.05,
    "latency_20_to_50_ms": LATEST_S + 1e-9,
}


@dataclass(frozen=True)
class Candidate:
    course: Floats
    values: Floats
    kurtosis: float
    latency_s: float | None
    cause: Cause | None
    """The first test that it fails."""


def epoch_offsets(sfreq_hz: float) -> Ints:
    """Make the offsets of one second, centred on the trigger."""
    half = round(sfreq_hz / 2)
    return np.arange(-half, half)


def _outer_half(count: int) -> Bools:
    return np.abs(np.arange(count) - (count - 1) / 2) > count / 4


def walsh_alpha(sfreq_hz: float) -> float:
    """Give the level of Walsh's test that epochs at this rate allow."""
    level = walsh_level(int(_outer_half(len(epoch_offsets(sfreq_hz))).sum()) + 1)
    if level is None:
        raise InputError(
            f"The sampling rate, {sfreq_hz:g} Hz, is too low for Walsh's test, which needs 60 "
            "samples in half a second, so there is no verdict. Export at 120 Hz or more."
        )
    return level


def stands_out(epochs: Floats, sfreq_hz: float) -> Bools:
    """Walsh's test of (..., times) at the trigger, against 250 to 500 ms on either side."""
    count = epochs.shape[-1]
    return is_outlier(
        epochs[..., count // 2], epochs[..., _outer_half(count)], walsh_alpha(sfreq_hz)
    )


def peak_latency(course: Floats, sfreq_hz: float) -> float | None:
    """Time a component's peak, in seconds from the trigger, if it has one beyond 2 SD.

    Of a maximum and a minimum, the earlier counts if they lie within 80 ms, and else the larger.
    """
    size = np.abs(course - course.mean())
    peaks = [int(k) for k in (course.argmax(), course.argmin()) if size[k] > 2 * course.std()]
    if not peaks:
        return None
    together = np.ptp(peaks) / sfreq_hz <= _ONE_EVENT_S
    peak = min(peaks) if together else max(peaks, key=lambda k: size[k])
    return (peak - len(course) // 2) / sfreq_hz


def judge(course: Floats, values: Floats, sfreq_hz: float, layout: Layout) -> Candidate:
    """Validate a component by its peak's latency, Walsh's test and its map, in that order."""
    latency_s = peak_latency(course, sfreq_hz)
    failed: dict[Cause, bool] = {"no_peak": latency_s is None}
    failed |= {cause: abs(latency_s or 0) > limit for cause, limit in _LATE.items()}
    failed |= {
        "walsh": not stands_out(course, sfreq_hz),
        "map": not layout.is_basal_temporal(values),
    }
    cause = next((cause for cause, fails in failed.items() if fails), None)
    return Candidate(course, values, float(kurtosis(course)), latency_s, cause)


def extract(average: Floats, sfreq_hz: float, layout: Layout, solver: Solver) -> list[Candidate]:
    """Run ICA on an average (channels, times), and judge the three most kurtotic components."""
    ica = decompose(average, make_whitening(average, _MOST_COMPONENTS), solver)
    rows = np.argsort(-kurtosis(ica.courses, axis=1))[:3]
    return [judge(ica.courses[k], ica.mixing[:, k], sfreq_hz, layout) for k in rows]


def under_expert_control(candidates: list[Candidate]) -> list[Candidate]:
    """Drop an IC1 that peaks past 250 ms, as an artefact, so that the others move up."""
    is_artefact = candidates[0].cause == "latency_over_250_ms" and len(candidates) > 1
    return candidates[1:] if is_artefact else candidates


def agreed_electrode(labels: Sequence[str | None]) -> str | None:
    """Give the commonest label, if half of the trials have one. `None` is a failed trial."""
    counts = Counter(label for label in labels if label is not None)
    return counts.most_common(1)[0][0] if counts and 2 * counts.total() >= len(labels) else None
