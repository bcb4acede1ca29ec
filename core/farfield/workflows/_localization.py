"""Locate the components of a separation, and the object that every way of locating yields."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from farfield._sources import Sources
from farfield._types import Floats, Progress, no_progress
from farfield.detection._decimation import Decimated
from farfield.detection._foci import confirmed_by_timing, one_per_focus
from farfield.detection._labels import judge_spikes
from farfield.detection._model import EPILEPTIC
from farfield.localization._fit import data_whitener
from farfield.localization._leakage import untangled, without_leaks
from farfield.localization._locator import AnyLocator, Located
from farfield.localization._params import LocalizationParams
from farfield.localization._sensor_array import Content, Outside, Prepared
from farfield.localization._verdict import Finding
from farfield.results._localization import FullLocalizationResult, VirtualElectrode
from farfield.results._separation import Component
from farfield.workflows._separation import Separation
from farfield.workflows._study import Study


@dataclass(frozen=True)
class Localization:
    prepared: Prepared
    found: list[Located]
    sources: Sources | None = None
    """The time courses of `found` and `candidates`. An evoked peak has none."""
    warnings: list[str] = field(default_factory=list)
    virtual_electrodes: list[VirtualElectrode] = field(default_factory=list)
    latency_ms: float | None = None
    candidates: list[Located] = field(default_factory=list)
    kurtosis: Floats | None = None
    """The beamformer's map, at each point of the source space."""

    @property
    def result(self) -> FullLocalizationResult:
        return FullLocalizationResult(
            frame=self.prepared.locator.frame,
            head_model=self.prepared.head_model,
            sources=[one.source for one in self.found],
            candidates=[one.source for one in self.candidates],
            virtual_electrodes=self.virtual_electrodes,
            latency_ms=self.latency_ms,
            warnings=[*self.warnings, *self.prepared.warnings],
        )

    def stored_sources(self) -> Sources:
        """`sources` in single precision, as the service hands them from one job to the next."""
        assert self.sources is not None
        return replace(self.sources, courses=np.ascontiguousarray(self.sources.courses, np.float32))


def regions_of(located: Sequence[Located], locator: AnyLocator) -> dict[str, Floats]:
    """Each source's points (n, 3) of near-best fit, in metres."""
    return {one.source.name: locator.model.lead.space.points[one.region] for one in located}


def _doubts(component: Component) -> list[Finding]:
    if component.label in ("spiking", "doubtful", "fast_discharge"):
        return []
    if component.label == "background":
        return [Finding("uncertain", "The component shows neither repeated spikes nor a seizure.")]
    return [Finding("unreliable", f"The component is no brain source: {component.reason}")]


def _located_sources(
    separation: Separation,
    found: Sequence[Located],
    candidates: Sequence[Located],
    locator: AnyLocator,
) -> Sources:
    """The located components alone, at their positions. The candidates come last, not chosen."""
    every, entries = separation.sources, [one.source for one in (*found, *candidates)]
    assert every.maps is not None
    names = tuple(one.name for one in entries)
    rows = every.rows(names)
    sources = replace(
        every,
        names=names,
        chosen=names[: len(found)],
        courses=every.courses[rows],
        maps=every.maps[:, rows],
        positions=np.array([one.position_mm for one in entries]).reshape(-1, 3) / 1e3,
    )
    if not found:
        return sources
    to_rows = locator.to_rows(len(every.maps))
    covariance = to_rows @ separation.maps[names[0]].covariance @ to_rows.T
    whitener = data_whitener(covariance, locator.model.projector) @ to_rows
    cleaned = np.linalg.pinv(to_rows) @ np.array([one.values for one in found]).T
    return without_leaks(sources, cleaned, whitener)


def _wanted(
    separation: Separation, params: LocalizationParams
) -> tuple[list[Component], list[str]]:
    """The components to locate, and the names of the candidates among them."""
    result, sources = separation.result, separation.sources
    names = [sources.names[row] for row in sources.rows(params.components)]
    doubtful = [name for name in result.candidates if name not in names]
    if params.merge_phases:
        by_evidence = {name: k for k, name in enumerate([*sources.chosen, *result.candidates])}
        names.sort(key=lambda name: by_evidence.get(name, len(by_evidence)))
    elif params.components is not None:
        doubtful = []
    return [result.components[row] for row in sources.rows([*names, *doubtful])], doubtful


def _spikes_again(sources: Sources) -> Sources:
    """Mark the spikes anew after remixing, which can change whose spikes a time course holds.

    A source whose spikes are now in doubt keeps its earlier marks.
    """
    assert sources.maps is not None
    decimated, clear = Decimated.of(sources.courses, sources.timeline), {}
    for name, course, pattern in zip(sources.names, decimated.courses, sources.maps.T, strict=True):
        spikes = judge_spikes(course, pattern, decimated.timeline, is_no_heart=lambda: True)
        if spikes.probability >= EPILEPTIC:
            clear[name] = decimated.restored(spikes).samples
    return replace(sources, spikes={**sources.spikes, **clear})


def _unfit(one: Located, min_gof: float) -> Located:
    reasons = [f"Its fit is under min_gof, {min_gof:.0%}.", *one.source.reasons]
    verdict = {"reliability": "unreliable", "reasons": reasons}
    return replace(one, source=one.source.model_copy(update=verdict))


def locate_components(
    study: Study,
    separation: Separation,
    params: LocalizationParams,
    progress: Progress = no_progress,
) -> Localization:
    """Fit each wanted component's map, join the phases of one spike, and undo their leakage."""
    assert params.method != "lcmv"
    components, doubtful = _wanted(separation, params)
    montage, mixing, unmixing = separation.montage, separation.mixing, separation.unmixing
    placed = study.sensor_array(montage)
    progress(0, "making the head model")
    content = Content(
        mixing @ mixing.T, unmixing, is_reduced=len(unmixing) < separation.result.rank
    )
    prepared = placed.prepare(params.head(placed), params.method, content, study.cache)
    maps, found = [separation.maps[component.name] for component in components], []
    untangling = isinstance(placed, Outside) and params.weighting != "none" and bool(maps)
    if untangling:
        lead, to_rows = prepared.locator.model.lead, prepared.locator.to_rows(len(montage.names))
        whitener = data_whitener(to_rows @ maps[0].covariance @ to_rows.T, np.eye(len(to_rows)))
        maps = untangled(lead, whitener, to_rows, maps)
    for done, (component, measured) in enumerate(zip(components, maps, strict=True)):
        progress(0.1 + 0.9 * done / len(components), f"locating {component.name}")
        located = prepared.locator(component.name, "ica", measured, *_doubts(component))
        found.append(located.judged(component.probability, component.reason))
    if params.merge_phases:
        found = one_per_focus(found, separation.sources, doubtful)
    candidates = [one for one in found if one.source.name in doubtful]
    found = [one for one in found if one.source.name not in doubtful]
    if params.merge_phases and params.components is None:  # a user's own choice stands
        confirmed = [confirmed_by_timing(one, found, separation.sources) for one in candidates]
        found += [one for one in confirmed if one]
        candidates = [old for old, new in zip(candidates, confirmed, strict=True) if not new]
    sources = _located_sources(separation, found, candidates, prepared.locator)
    if untangling and len(found) > 1:
        sources = _spikes_again(sources)
    fitting = tuple(one.source.name for one in found if one.source.gof >= params.min_gof)
    found = [one if one.source.name in fitting else _unfit(one, params.min_gof) for one in found]
    return Localization(prepared, found, replace(sources, chosen=fitting), candidates=candidates)
