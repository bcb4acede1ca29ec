"""Match the sources that an analysis found with a simulation's truth, and score them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.optimize import linear_sum_assignment

from farfield._errors import InputError
from farfield._sources import Sources
from farfield._types import Floats
from farfield.results._network import LocatedSource
from farfield.results._simulation import Match, MethodScore, ScoreResult, TrueSource
from farfield.simulation import _scores

_LEAST_CORRELATION = 0.2
"""Below this, a found source and a true one are no match."""


@dataclass(frozen=True)
class Truth:
    sources: Sequence[TrueSource]
    courses: Floats
    """(sources, samples)."""
    sfreq_hz: float


@dataclass(frozen=True)
class _Resampled:
    sources: Sequence[TrueSource]
    courses: Floats
    """On the samples of the analysis."""
    times_s: Floats


def _as_analysed(truth: Truth, sources: Sources, band_hz: list[float] | None) -> _Resampled:
    """Filter the true time courses to the analysis's band, and put them on its samples."""
    courses, sfreq_hz = truth.courses.astype(float), truth.sfreq_hz
    for edge, kind in zip(band_hz or (), ("highpass", "lowpass"), strict=False):
        if 0 < edge < sfreq_hz / 2:
            courses = signal.sosfiltfilt(
                signal.butter(4, edge, kind, fs=sfreq_hz, output="sos"), courses
            )
    times_s = sources.timeline.times(np.arange(sources.courses.shape[1]))
    clock = np.arange(courses.shape[1]) / sfreq_hz
    courses = np.array([np.interp(times_s, clock, course) for course in courses])
    return _Resampled(truth.sources, courses, times_s)


def _score(truth: _Resampled, sources: Sources, located: list[LocatedSource]) -> MethodScore:
    true, peaks = truth.sources, [np.array(one.spikes_s) for one in truth.sources]
    events = _scores.around(truth.times_s, np.concatenate(peaks))
    if not events.any():
        raise InputError("No simulated spike lies in the time that was analysed. Analyse more.")
    courses = sources.courses[sources.rows([one.name for one in located])].astype(float)
    alike = _scores.correlations(truth.courses[:, events], courses[:, events])
    found, places, matches = np.zeros_like(truth.courses), np.full((len(true), 3), np.nan), []
    for i, j in zip(*linear_sum_assignment(alike, maximize=True), strict=True):
        if alike[i, j] > _LEAST_CORRELATION:
            found[i], places[i] = courses[j], located[j].position_mm
            error = float(np.linalg.norm(places[i] - true[i].position_mm))
            within = error <= located[j].confidence_radius_mm
            matches.append(
                Match(
                    truth=true[i].name,
                    source=located[j].name,
                    correlation=alike[i, j],
                    error_mm=error,
                    within_radius=within,
                )
            )
    whole, links = len(matches) == len(true), None
    if whole and len(true) > 1 and sources.timeline.duration_s > len(true) ** 2 + 2:
        both = (
            _scores.link_courses(one, sources.timeline.sfreq_hz) for one in (truth.courses, found)
        )
        links = _scores.partial_correlations(*both)
    true_places = np.array([one.position_mm for one in true])
    is_pair = len(true) > 1 and found[:2].any(axis=1).all()
    return MethodScore(
        method=located[0].method,
        matches=matches,
        missed=[one.name for one in true if all(one.name != m.truth for m in matches)],
        spurious=[one.name for one in located if all(one.name != m.source for m in matches)],
        qofr=_scores.quality_of_reconstruction(truth.courses[:, events], found[:, events]),
        qofl=_scores.quality_of_localization(true_places / 1e3, places / 1e3) if whole else None,
        cross_talk=_scores.cross_talk(found, truth.times_s, peaks) if is_pair else None,
        link_correlations=None if links is None else links.tolist(),
        link_qofr=None if links is None else 1 - float(np.linalg.norm(links - np.eye(len(links)))),
    )


def score_sources(
    truth: Truth, sources: Sources, located: list[LocatedSource], band_hz: list[float] | None
) -> ScoreResult:
    """Score each method's sources by the measures of Coelli 2023. `band_hz` is the analysis's."""
    seen = _as_analysed(truth, sources, band_hz)
    methods = dict.fromkeys(one.method for one in located)
    return ScoreResult(
        methods=[
            _score(seen, sources, [one for one in located if one.method == m])
            for m in sorted(methods)
        ]
    )
