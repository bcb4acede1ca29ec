"""From a decomposition to labelled sources, the epileptic ones sharpened on their own spikes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linear_sum_assignment

from farfield._sources import Sources
from farfield._threads import threads
from farfield._types import Floats
from farfield.detection._decimation import Decimated
from farfield.detection._evidence import find_peaks
from farfield.detection._labels import Spikes, Verdict, judge
from farfield.detection._measures import SHORTEST_S, SLOWEST_HZ
from farfield.detection._mimics import Mimics, without_residues
from farfield.detection._model import DOUBTFUL
from farfield.detection._pursuit import Candidate, FilterJudge, pursue_spikes
from farfield.detection._spike_band import SpikeBand, make_spike_band
from farfield.detection._spike_maps import covariance_between, locked_patterns, regressed_patterns
from farfield.localization._dictionary import Dictionary, DipoleMaps
from farfield.localization._measured import MeasuredMap
from farfield.preprocessing._timeline import Timeline
from farfield.separation._decompose import Decomposition

_MOST_DISCHARGES = 8  # a seizure spreads into many components, and the first ones matter
_MOST_CANDIDATES = 5  # normal brain gives candidates too, and a reviewer reads only a few
_SPANNED = 0.3  # a component with this share of its filter in found sources repeats them
_RIDGE = 0.02  # keeps two sources with like maps from turning into their amplified difference


@dataclass(frozen=True)
class Components:
    """Labelled sources. `verdicts` are in the order of `sources.names`."""

    sources: Sources
    verdicts: tuple[Verdict, ...]
    maps: dict[str, MeasuredMap]
    refined: frozenset[str]
    candidates: tuple[str, ...]
    """The doubtful components, the most probable first."""


@dataclass(frozen=True)
class _Refined:
    row: int
    course: Floats
    measured: MeasuredMap
    verdict: Verdict


@dataclass(frozen=True)
class _Search:
    """The search for spikes among a decomposition's components."""

    ica: Decomposition
    decimated: Decimated
    band: SpikeBand
    mimics: Mimics

    @property
    def filters(self) -> Floats:
        """(dimensions, components): the direction in the band that gives each component."""
        inverse = self.band.whitening.inverse
        return inverse.T / np.linalg.norm(inverse, axis=1)

    def judge(self, course: Floats, direction: Floats, timeline: Timeline) -> Spikes:
        pattern = self.ica.mixing @ (self.band.whitening.inverse @ direction)
        return self.mimics.judge_spikes(course, pattern, timeline)

    def dictionary(self, dipoles: DipoleMaps) -> Dictionary:
        to_white = self.band.whitening.matrix @ self.ica.unmixing
        known = Dictionary.of(dipoles.gain @ to_white.T)
        unknown = to_white @ dipoles.unknown
        return known.without(orth(unknown)) if unknown.size else known

    def all_spikes(self, found: Candidate) -> Spikes:
        """Mark the spikes of the whole recording, where the search saw only excerpts."""
        band, decimated, direction = self.band, self.decimated, found.train.direction
        spikes = replace(found.judged, samples=found.train.spikes)
        if len(band.white) < decimated.courses.shape[1]:
            if measures := spikes.measures:
                spikes = replace(
                    spikes, measures=replace(measures, events=band.in_recording(measures.events))
                )
            if found.is_probable:
                whole = (direction @ band.whitening.matrix).astype(np.float32) @ decimated.courses
                samples = self.judge(whole, direction, decimated.timeline).samples
            else:
                course = band.course(direction, decimated.courses, decimated.timeline)
                samples = find_peaks(course, decimated.timeline).spikes
            spikes = replace(spikes, samples=samples)
        return decimated.restored(spikes)

    def sharpen(self, found: list[Candidate]) -> tuple[list[_Refined], Floats]:
        """Give each spiking direction a map, a time course and the row of the likest component.

        Also returns the share of each component's filter that these sources span.
        """
        band, ica, sfreq_hz = self.band, self.ica, self.band.timeline.sfreq_hz
        blocks = [locked_patterns(band.white, one.train.spikes, sfreq_hz) for one in found]
        patterns = np.array([one[:, 0].mean(axis=0) for one in blocks]).T
        sizes = np.linalg.norm(patterns, axis=0)
        units = patterns / sizes
        unmixing = np.linalg.solve(units.T @ units + _RIDGE * np.eye(len(found)), units.T)
        unmixing /= np.sum(unmixing * units.T, axis=1, keepdims=True)
        courses = (unmixing @ band.whitening.matrix).astype(np.float32) @ ica.courses
        to_channels = ica.mixing @ band.whitening.inverse
        events = np.concatenate([one.train.spikes for one in found])
        covariance = to_channels @ covariance_between(band.white, events, sfreq_hz) @ to_channels.T
        spread = np.array([course.std() for course in courses])
        courses /= spread[:, None]
        rows = linear_sum_assignment(np.abs(units.T @ self.filters), maximize=True)[1]
        refined = []
        for k, (one, course) in enumerate(zip(found, courses, strict=True)):
            scaled = blocks[k] @ to_channels.T * spread[k] / sizes[k]
            # The search's own test says nothing against spikes that the model takes.
            evidence = np.inf if one.judged.log_odds >= 0 else one.train.evidence
            measured = MeasuredMap(scaled, covariance, 1 / one.train.independence, evidence)
            spikes, timeline = self.all_spikes(one), self.decimated.original
            verdict = judge(course, measured.values, spikes, timeline, one.is_faint_train)
            refined.append(_Refined(int(rows[k]), course, measured, verdict))
        return refined, np.sum((np.linalg.qr(units)[0].T @ self.filters) ** 2, axis=0)


def _refine(
    ica: Decomposition,
    decimated: Decimated,
    verdicts: list[Verdict],
    mimics: Mimics,
    dipoles: DipoleMaps | None,
    seed: int,
) -> tuple[list[_Refined], Floats]:
    timeline = decimated.timeline
    if timeline.duration_s >= SHORTEST_S and timeline.sfreq_hz >= SLOWEST_HZ:
        search = _Search(ica, decimated, make_spike_band(decimated.courses, timeline), mimics)
        promising = [row for row, one in enumerate(verdicts) if one.spikes.probability >= DOUBTFUL]
        found = pursue_spikes(
            FilterJudge(search.band, decimated.courses, search.judge),
            search.filters,
            promising,
            search.dictionary(dipoles) if dipoles else None,
            seed,
        )
        if found:
            return search.sharpen(found)
    return [], np.zeros(len(ica.courses))


def _chosen(verdicts: list[Verdict]) -> list[int]:
    """List the rows with discharges, earliest first, then those with spikes, clearest first."""
    epileptic = [(row, one) for row, one in enumerate(verdicts) if one.is_epileptic]
    discharges = sorted(
        (one.discharge.onset_s, -one.discharge.rise, row) for row, one in epileptic if one.discharge
    )
    spiking = sorted((-one.evidence, row) for row, one in epileptic if one.label == "spiking")
    return list(dict.fromkeys(int(key[-1]) for key in [*discharges[:_MOST_DISCHARGES], *spiking]))


def _candidates(verdicts: list[Verdict]) -> list[int]:
    rows = [row for row, one in enumerate(verdicts) if one.label == "doubtful"]
    return sorted(rows, key=lambda row: -verdicts[row].evidence)[:_MOST_CANDIDATES]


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
    """Label every independent component, and choose the epileptic ones.

    Parameters
    ----------
    ica : Decomposition
        Its `courses`, of shape (n_components, n_samples), are modified: a source that the search
        finds replaces the row of the component that is most like it.
    channels : tuple of str
        The names of the rows of `ica.mixing`.
    timeline : Timeline
        Of the time courses.
    refine : bool
        Whether to search for spikes that ICA missed, and to measure maps from the spikes alone.
    dipoles : DipoleMaps, optional
        Lead fields, which let that search find weaker spikes.
    seed : int
        Of the search's random starts.
    mimics : Mimics, optional
        What tells the heart and the eyes from spikes. By default the channels are intracranial,
        and nothing else is known.

    Returns
    -------
    Components
        Time courses of unit variance, maps in volts or tesla, and a verdict on each.
    """
    courses, decimated = ica.courses, Decimated.of(ica.courses, timeline)
    known = mimics or Mimics(timeline, ica.whitening.scales, is_intracranial=True)

    def label(row: int) -> Verdict:
        pattern = ica.mixing[:, row]
        spikes = known.judge_spikes(decimated.courses[row], pattern, decimated.timeline)
        return judge(courses[row], pattern, decimated.restored(spikes), timeline)

    names = ica.names
    with threads() as spread:
        verdicts = spread(label, range(len(names)))
    maps = [
        MeasuredMap(blocks @ ica.mixing.T, ica.whitening.covariance)
        for blocks in regressed_patterns(ica.courses)
    ]
    unsearched = list[_Refined](), np.zeros(len(names))
    refined, spanned = (
        _refine(ica, decimated, verdicts, known, dipoles, seed) if refine else unsearched
    )
    for row, verdict in enumerate(verdicts):
        if verdict.label in ("spiking", "doubtful") and spanned[row] > _SPANNED:
            reason, none = "Its spikes belong to another source.", Spikes(verdict.spikes.samples)
            verdicts[row] = Verdict("background", reason, none)
    for one in refined:
        maps[one.row], verdicts[one.row] = one.measured, one.verdict
    own_courses = {one.row: one.course for one in refined}
    scaled = np.array([one.values for one in maps]) / known.scales
    for row, verdict in enumerate(verdicts):
        on_sensors = None
        if not known.is_intracranial and verdict.label in ("spiking", "doubtful"):
            on_sensors = (scaled[row] / known.scales @ ica.mixing).astype(np.float32) @ courses
        course = own_courses.get(row, courses[row])
        verdicts[row] = known.review(verdict, course, maps[row].values, on_sensors)
    verdicts = without_residues(verdicts, np.linalg.norm(scaled, axis=1), timeline.sfreq_hz)
    for row, course in own_courses.items():
        courses[row] = course
    sources = Sources(
        names=names,
        courses=courses,
        timeline=timeline,
        chosen=tuple(names[row] for row in _chosen(verdicts)),
        spikes={name: one.spikes.samples for name, one in zip(names, verdicts, strict=True)},
        channels=channels,
        maps=np.array([one.values for one in maps]).T,
    )
    return Components(
        sources,
        tuple(verdicts),
        dict(zip(names, maps, strict=True)),
        frozenset(names[one.row] for one in refined),
        tuple(names[row] for row in _candidates(verdicts)),
    )
