"""A card for each component: its map, mean wave and spectrum, and why it was chosen or not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from farfield._sources import Sources
from farfield._types import Floats
from farfield.io.recordings._recording import MEG
from farfield.localization._outside import type_scales
from farfield.results._evoked import TRIALS, ComponentTest, EvokedResult, Response
from farfield.results._localization import FullLocalizationResult
from farfield.scalp._verdict import SOURCE, Candidate, Tested
from farfield_jobs._context import StoredJob
from farfield_jobs._review import _signals
from farfield_jobs._review._channels import channel_types, map_channels, scalp_channels
from farfield_jobs._review._parts import Parts
from farfield_jobs._review._shapes import ComponentCard, MapChannel, Wave, rounded
from farfield_jobs._scalp_deep_source import tested_by
from farfield_jobs._separated import Separated
from farfield_jobs._signals import sources_of
from farfield_jobs._workflow import first_run

Cards = tuple[list[MapChannel], list[ComponentCard]]


@dataclass(frozen=True)
class _Judged:
    name: str
    label: str
    reason: str
    proposed: bool
    sources: Sources
    """Those that hold its time course and map."""


def _relative(values: Floats, wave: Wave | None) -> list[float]:
    """Scale a map to a largest size of 1.

    Beside a mean in volts, the map has the signs that it has at the mean's peak.
    """
    if wave and wave.unit == "uv":
        values = values * np.sign(max(values, key=abs) * max(wave.mean, key=abs) or 1)
    return rounded(values / (np.abs(values).max() or 1))


def _by_spikes(separated: Separated) -> Iterator[_Judged]:
    for one in separated.result.components:
        yield _Judged(one.name, one.label, one.reason, one.chosen, separated.sources)


def _beamformed(job: StoredJob) -> Iterator[_Judged]:
    result, sources = FullLocalizationResult.model_validate(job.result), sources_of(job)
    entries = [*result.sources, *result.candidates]
    phases = {name for one in entries for name in one.components if name != one.name}
    for one in (one for one in result.virtual_electrodes if one.name not in phases):
        label = "beamformer" if one.name in sources.chosen else "doubtful"
        yield _Judged(one.name, label, one.reason, one.name in sources.chosen, sources)


def _responds(response: Response) -> str:
    return (
        f"It peaks {response.latency_ms:.0f} ms after the events, with "
        f"{response.amplitude * 1e6:.1f} µV on {response.peak_channel}. Against random signs of "
        f"the trials, p is {response.p_value:.2g}."
    )


def _does_not_respond(test: ComponentTest, refined: bool) -> str:
    if not test.significant_ms:
        return f"Its mean does not pass the t-test: the largest t is {test.largest_t:.1f}."
    spans = ", ".join(f"{start:.0f} to {stop:.0f}" for start, stop in test.significant_ms)
    passed = f"It passes the t-test from {spans} ms, with a p of {test.p_value:.2g}"
    if refined:
        return f"{passed}, but holds no response of its own. One source reaches many components."
    return f"{passed}, but that is above alpha, or it is the mains or the reference."


def _by_response(separated: Separated, jobs: list[StoredJob]) -> Iterator[_Judged]:
    """Judge each component by its evoked response.

    `jobs` are `evoked` steps. A response that a later one dropped is still in the first.
    """
    results = [EvokedResult.model_validate(job.result) for job in jobs]
    found = {
        one.name: _Judged(one.name, "response", _responds(one), True, sources)
        for sources, result in zip(map(sources_of, jobs), results, strict=True)
        for one in result.responses
        if not one.added
    }
    for one, test in zip(_by_spikes(separated), results[-1].components, strict=True):
        reason = _does_not_respond(test, results[-1].refined)
        label = one.label if one.label in ("line_noise", "reference") else "no_response"
        yield found.get(one.name) or replace(one, label=label, reason=reason, proposed=False)


def _judged(parts: Parts) -> Iterator[_Judged]:
    if parts.separated and parts.job.kind == "seeg-evoked":
        runs = (first_run(parts.job), parts.job)
        yield from _by_response(parts.separated, [run.steps["evoked"] for run in runs])
    elif parts.separated:
        yield from _by_spikes(parts.separated)
    if "lcmv" in parts.steps:
        yield from _beamformed(parts.steps["lcmv"])


def _card(
    one: _Judged, chosen: list[str], scales: Floats, trials: tuple[Floats, Floats] | None
) -> ComponentCard:
    """Make one component's card.

    `trials` are the events' onsets and a trial's times, where the mean is a response.
    """
    sources, timeline = one.sources, one.sources.timeline
    assert sources.maps is not None
    row = sources.names.index(one.name)
    course, values = sources.courses[row], sources.maps[:, row]
    stretches = _signals.segments(course, timeline)
    wave: Wave | None
    if trials:
        wave = _signals.mean_response(course, timeline, *trials, values[np.abs(values).argmax()])
    else:
        wave = _signals.spike_wave(course, timeline, sources.spikes[one.name], stretches)
    return ComponentCard(
        name=one.name,
        label=one.label,
        reason=one.reason,
        proposed=one.proposed,
        chosen=one.name in chosen,
        map=_relative(values / scales, wave),
        wave=wave,
        spectrum=_signals.spectrum(stretches, timeline.sfreq_hz),
    )


def component_cards(parts: Parts, chosen: list[str]) -> Cards:
    if not (judged := list(_judged(parts))):
        return [], []
    first, trials = judged[0].sources, None
    assert first.maps is not None
    types = [kind if kind in MEG else "" for kind in channel_types(parts, first.channels)]
    scales = type_scales(np.sum(first.maps**2, axis=1), types)
    if parts.job.kind == "seeg-evoked":
        with np.load(parts.job.artifacts[TRIALS]) as stored:
            trials = stored["onsets_s"], stored["times_s"]
    cards = [_card(one, chosen, scales, trials) for one in judged]
    return map_channels(parts, first.channels), cards


def _scalp_card(one: Candidate, tested: Tested, chosen: list[str]) -> ComponentCard:
    wave, spectrum = None, None
    if one.course is not None:
        times_s = tested.arrays["times_s"]
        wave = _signals.average(one.course, times_s, tested.result.n_epochs)
        spectrum = _signals.spectrum(one.course[None], 1 / (times_s[1] - times_s[0]))
    return ComponentCard(
        name=one.name,
        label="validated" if one.passed else "not_validated",
        reason=one.reason,
        proposed=one.passed and one.name == SOURCE,
        chosen=one.name in chosen,
        map=_relative(one.values, wave),
        wave=wave,
        spectrum=spectrum,
    )


def scalp_cards(parts: Parts, chosen: list[str]) -> Cards:
    if not parts.steps:
        return [], []
    tested = tested_by(parts.steps)
    cards = [_scalp_card(one, tested, chosen) for one in tested.candidates()]
    return scalp_channels(tested.result.channels), cards
