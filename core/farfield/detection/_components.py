"""From a decomposition to labelled sources, the epileptic ones sharpened on their own spikes."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linear_sum_assignment

from farfield._sources import Sources
from farfield._threads import threads
from farfield._types import Floats
from farfield.comparison._shared import filtered
from farfield.detection._dipolar import Dictionary, DipoleMaps
from farfield.detection._evidence import Spiking, find_peaks
from farfield.detection._labels import Verdict, janca_train, judge
from farfield.detection._locked import covariance_between, locked_patterns, regressed_patterns
from farfield.detection._mimics import Mimics
from farfield.detection._pursuit import pursue_spikes
from farfield.detection._spike_band import SpikeBand, make_spike_band
from farfield.detection._trains import Train, describe_train
from farfield.localization._measured import MeasuredMap
from farfield.preprocessing._filters import Passband
from farfield.preprocessing._timeline import Timeline
from farfield.separation._decompose import Decomposition

_MOST_DISCHARGES = 8
_SHORTEST_S = 3.0
_SLOWEST_HZ = 60.0
_ENOUGH_HZ = 250.0


@dataclass(frozen=True)
class Components:
    sources: Sources
    verdicts: tuple[Verdict, ...]
    maps: dict[str, MeasuredMap]
    refined: frozenset[str]


@dataclass(frozen=True)
class _Refined:
    row: int
    course: Floats
    measured: MeasuredMap
    verdict: Verdict


@dataclass(frozen=True)
class _Slowed:
    """The components at a rate that is enough for spikes."""

    courses: Floats
    timeline: Timeline
    original: Timeline

    @classmethod
    def of(cls, courses: Floats, timeline: Timeline) -> "_Slowed":
        if (factor := int(timeline.sfreq_hz // _ENOUGH_HZ)) < 2:
            return cls(courses, timeline, timeline)
        passband = Passband(timeline.sfreq_hz, None, Fraction(1, factor))
        return cls(*filtered(courses, timeline, passband), timeline)

    def restored(self, train: Train) -> Train:
        """The train on the original samples."""
        return replace(train, samples=self.original.samples(self.timeline.times(train.samples)))


def _whole_train(found: Spiking, band: SpikeBand, slowed: _Slowed) -> Train:
    """The spikes of the whole recording, where the search saw only excerpts."""
    if len(band.white) == slowed.courses.shape[1]:
        return slowed.restored(found.train)
    course = band.course(found.direction, slowed.courses, slowed.timeline)
    train = describe_train(course, find_peaks(course, slowed.timeline).spikes, slowed.timeline)
    return slowed.restored(replace(train, one_sided=found.train.one_sided))


def _sharpen(
    found: list[Spiking], band: SpikeBand, ica: Decomposition, filters: Floats, slowed: _Slowed
) -> tuple[list[_Refined], Floats]:
    """Give each spiking direction a map, a time course and the row of the likest component.

    Also returns the share of each component's filter that these sources span.
    """
    sfreq_hz = band.timeline.sfreq_hz
    blocks = [locked_patterns(band.white, one.train.samples, sfreq_hz) for one in found]
    patterns = np.array([one[:, 0].mean(axis=0) for one in blocks]).T
    sizes = np.linalg.norm(patterns, axis=0)
    units = patterns / sizes
    unmixing = np.linalg.solve(units.T @ units + 0.02 * np.eye(len(found)), units.T)
    unmixing /= np.sum(unmixing * units.T, axis=1, keepdims=True)
    courses = (unmixing @ band.whitening.matrix).astype(np.float32) @ ica.courses
    to_channels = ica.mixing @ band.whitening.inverse
    events = np.concatenate([one.train.samples for one in found])
    covariance = to_channels @ covariance_between(band.white, events, sfreq_hz) @ to_channels.T
    spread = np.array([course.std() for course in courses])
    courses /= spread[:, None]
    rows = linear_sum_assignment(np.abs(units.T @ filters), maximize=True)[1]
    refined = []
    for k, (one, course) in enumerate(zip(found, courses, strict=True)):
        scaled = blocks[k] @ to_channels.T * spread[k] / sizes[k]
        measured = MeasuredMap(scaled, covariance, 1 / one.independence, one.evidence)
        verdict = judge(course, measured.values, _whole_train(one, band, slowed), slowed.original)
        refined.append(_Refined(int(rows[k]), course, measured, verdict))
    return refined, np.sum((np.linalg.qr(units)[0].T @ filters) ** 2, axis=0)


def _dictionary(dipoles: DipoleMaps, band: SpikeBand, ica: Decomposition) -> Dictionary:
    to_white = band.whitening.matrix @ ica.unmixing
    known = Dictionary.of(dipoles.gain @ to_white.T)
    unknown = to_white @ dipoles.unknown
    return known.without(orth(unknown)) if unknown.size else known


def _refine(
    ica: Decomposition, slowed: _Slowed, dipoles: DipoleMaps | None, seed: int
) -> tuple[list[_Refined], Floats]:
    timeline = slowed.timeline
    if timeline.duration_s >= _SHORTEST_S and timeline.sfreq_hz >= _SLOWEST_HZ:
        band = make_spike_band(slowed.courses, timeline)
        filters = band.whitening.inverse.T / np.linalg.norm(band.whitening.inverse, axis=1)
        dictionary = _dictionary(dipoles, band, ica) if dipoles else None
        if found := pursue_spikes(band, filters, dictionary, seed):
            return _sharpen(found, band, ica, filters, slowed)
    return [], np.zeros(len(ica.courses))


def _choose(verdicts: list[Verdict]) -> list[int]:
    """Discharges, the earliest first, then spiking components, the clearest first."""
    epileptic = [(row, one) for row, one in enumerate(verdicts) if one.is_epileptic]
    discharges = sorted(
        (one.discharge.onset_s, -one.discharge.rise, row) for row, one in epileptic if one.discharge
    )
    spiking = sorted(
        (-len(one.train.samples) * one.train.height**2, row)
        for row, one in epileptic
        if one.label == "spiking"
    )
    return list(dict.fromkeys(int(key[-1]) for key in [*discharges[:_MOST_DISCHARGES], *spiking]))


def find_components(
    ica: Decomposition,
    channels: tuple[str, ...],
    timeline: Timeline,
    *,
    refine: bool,
    dipoles: DipoleMaps | None = None,
    seed: int = 0,
    mimics: Mimics | None = None,
) -> Components:
    """Label every component and choose the epileptic ones, less the `mimics` of heart and eyes.

    Refined time courses replace their rows of `ica.courses`.
    """
    courses, slowed = ica.courses, _Slowed.of(ica.courses, timeline)

    def label(row: int) -> Verdict:
        train = slowed.restored(janca_train(slowed.courses[row], slowed.timeline))
        return judge(courses[row], ica.mixing[:, row], train, timeline)

    names = ica.names
    with threads() as spread:
        verdicts = spread(label, range(len(names)))
    maps = [
        MeasuredMap(blocks @ ica.mixing.T, ica.whitening.covariance)
        for blocks in regressed_patterns(ica.courses)
    ]
    refined, spanned = _refine(ica, slowed, dipoles, seed) if refine else ([], np.zeros(len(names)))
    for row, verdict in enumerate(verdicts):
        if verdict.label == "spiking" and spanned[row] > 0.3:
            reason = "Its spikes belong to another source."
            verdicts[row] = replace(verdict, label="background", reason=reason)
    for one in refined:
        courses[one.row], maps[one.row], verdicts[one.row] = one.course, one.measured, one.verdict
    if mimics:
        verdicts = list(map(mimics.review, verdicts, courses, (one.values for one in maps)))
    sources = Sources(
        names=names,
        courses=courses,
        timeline=timeline,
        chosen=tuple(names[row] for row in _choose(verdicts)),
        spikes={name: one.train.samples for name, one in zip(names, verdicts, strict=True)},
        channels=channels,
        maps=np.array([one.values for one in maps]).T,
    )
    return Components(
        sources,
        tuple(verdicts),
        dict(zip(names, maps, strict=True)),
        frozenset(names[one.row] for one in refined),
    )
