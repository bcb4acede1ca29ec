"""Locate the components of a separation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from farfield._sources import Sources
from farfield.detection._labels import judge_spikes
from farfield.detection._model import EPILEPTIC
from farfield.detection._slowed import Slowed
from farfield.io.electrodes._contacts import Contacts
from farfield.localization._fit import data_whitener
from farfield.localization._own_map import untangled
from farfield.localization._unmix import without_leaks
from farfield.localization._verdict import Finding
from farfield.preprocessing._selection import select_channels
from farfield_jobs._components._separated import Separated, check_component_names, separation_of
from farfield_jobs._components._separation import Component, SeparationParams
from farfield_jobs._context import Context
from farfield_jobs._locations._foci import one_per_focus
from farfield_jobs._locations._located import AnyLocator, Inverse, Located
from farfield_jobs._locations._locating import LocalizationParams, Outcome
from farfield_jobs._locations._placing import Content, Outside, place


def _contacts(context: Context) -> Contacts | None:
    separation = context.of(separation_of(context.job("sources")))
    return context.contacts_if_any() or separation.contacts_if_any()


def check_components(context: Context, params: LocalizationParams) -> None:
    separation = separation_of(context.job("sources"))
    seen, settings = context.of(separation), SeparationParams.model_validate(separation.params)
    recording = seen.recording()
    montage = select_channels(recording, seen.contacts_if_any(), settings).montage
    count = len(separation.result["components"]) if separation.result else len(montage.names)
    check_component_names(params.components, min(count, settings.n_components or count))
    placed = place(recording, montage, _contacts(context), context.anatomy_if_any())
    placed.check(params.head(placed))


def _doubts(component: Component) -> list[Finding]:
    if component.label in ("spiking", "doubtful", "fast_discharge"):
        return []
    if component.label == "background":
        return [Finding("uncertain", "The component shows neither repeated spikes nor a seizure.")]
    return [Finding("unreliable", f"The component is no brain source: {component.reason}")]


def _located_sources(
    separated: Separated,
    found: Sequence[Located],
    candidates: Sequence[Located],
    locator: AnyLocator,
) -> Sources:
    """The located components alone, at their positions. The candidates come last, not chosen."""
    every, entries = separated.sources, [one.source for one in (*found, *candidates)]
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
    covariance = to_rows @ separated.maps[names[0]].covariance @ to_rows.T
    whitener = data_whitener(covariance, locator.model.projector) @ to_rows
    cleaned = np.linalg.pinv(to_rows) @ np.array([one.values for one in found]).T
    return without_leaks(sources, cleaned, whitener)


def _wanted(separated: Separated, params: LocalizationParams) -> tuple[list[Component], list[str]]:
    """The components to locate, and the names of the candidates among them."""
    result, sources = separated.result, separated.sources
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
    slowed, clear = Slowed.of(sources.courses, sources.timeline), {}
    for name, course, pattern in zip(sources.names, slowed.courses, sources.maps.T, strict=True):
        spikes = judge_spikes(course, pattern, slowed.timeline, is_no_heart=lambda: True)
        if spikes.probability >= EPILEPTIC:
            clear[name] = slowed.restored(spikes).samples
    return replace(sources, spikes={**sources.spikes, **clear})


def _unfit(one: Located, min_gof: float) -> Located:
    reasons = [f"Its fit is under min_gof, {min_gof:.0%}.", *one.source.reasons]
    verdict = {"reliability": "unreliable", "reasons": reasons}
    return replace(one, source=one.source.model_copy(update=verdict))


def locate_components(context: Context, params: LocalizationParams, inverse: Inverse) -> Outcome:
    separated, contacts = Separated(separation_of(context.job("sources"))), _contacts(context)
    components, doubtful = _wanted(separated, params)
    recording = context.of(separated.job).recording()
    montage = separated.montage(recording, contacts)
    placed = place(recording, montage, contacts, context.anatomy_if_any())
    context.progress(0, "making the head model")
    with np.load(separated.job.artifacts["decomposition.npz"]) as stored:
        mixing, unmixing = stored["mixing"], stored["unmixing"]
    content = Content(mixing @ mixing.T, unmixing, is_reduced=len(unmixing) < separated.result.rank)
    prepared = placed.prepare(params.head(placed), inverse, content, context.cache)
    maps, found = [separated.maps[component.name] for component in components], []
    untangling = isinstance(placed, Outside) and params.weighting != "none" and bool(maps)
    if untangling:
        lead, to_rows = prepared.locator.model.lead, prepared.locator.to_rows(len(montage.names))
        whitener = data_whitener(to_rows @ maps[0].covariance @ to_rows.T, np.eye(len(to_rows)))
        maps = untangled(lead, whitener, to_rows, maps)
    for done, (component, measured) in enumerate(zip(components, maps, strict=True)):
        context.progress(0.1 + 0.9 * done / len(components), f"locating {component.name}")
        located = prepared.locator(component.name, "ica", measured, *_doubts(component))
        found.append(located.judged(component.probability, component.reason))
    if params.merge_phases:
        found = one_per_focus(found, separated.sources, doubtful)
    candidates = [one for one in found if one.source.name in doubtful]
    found = [one for one in found if one.source.name not in doubtful]
    sources = _located_sources(separated, found, candidates, prepared.locator)
    if untangling and len(found) > 1:
        sources = _spikes_again(sources)
    fitting = tuple(one.source.name for one in found if one.source.gof >= params.min_gof)
    found = [one if one.source.name in fitting else _unfit(one, params.min_gof) for one in found]
    return Outcome(prepared, found, replace(sources, chosen=fitting), candidates=candidates)
