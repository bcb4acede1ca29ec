"""The `comparison` job: sources against a simultaneous SEEG recording (Coelli 2023)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydantic import AliasChoices, Field

from farfield._types import Given
from farfield.comparison._simultaneous import Origin
from farfield.connectivity._coherence import source_signals
from farfield.io.anatomy._anatomy import Anatomy
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._selection import select_channels
from farfield.report._comparison import render_comparison
from farfield.results._comparison import ComparisonResult
from farfield.workflows._comparison import ComparisonParams, compare_sources
from farfield.workflows._study import Study
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import AnatomyId, ElectrodesId, JobId, JobKind, RecordingId
from farfield_jobs._signals import sources_of


class ComparisonInputs(Given):
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """A job that yields sources, such as a meg-network."""
    recording: RecordingId
    """The SEEG that was recorded at the same time."""
    electrodes: ElectrodesId
    anatomy: AnatomyId | None = None
    """For grey matter, and to link the frames. By default, that of the sources."""


def _lineage(job: StoredJob) -> Iterator[StoredJob]:
    yield job
    for given in job.inputs.values():
        if isinstance(given, StoredJob):
            yield from _lineage(given)


def _nearest_with(context: Context, role: str) -> Context | None:
    """The inputs of the nearest job behind the sources that has this role."""
    return next((context.of(j) for j in _lineage(context.job("sources")) if role in j.inputs), None)


def _is_shared(context: Context, role: str) -> bool:
    earlier = _nearest_with(context, role)
    return earlier is not None and earlier.file(role).path == context.file(role).path


def _anatomy(context: Context) -> Anatomy | None:
    holder = context if context.has("anatomy") else _nearest_with(context, "anatomy")
    return holder.anatomy_if_any() if holder else None


def _origin(context: Context, names: Sequence[str]) -> Origin:
    """Positions are read from a result, where they stand beside their frame."""
    earlier = _nearest_with(context, "recording")
    origin = Origin(earlier.recording() if earlier else None, _is_shared(context, "recording"))
    for job in _lineage(context.job("sources")):
        result = job.result or {}
        known = {one["name"]: one.get("position_mm") for one in result.get("sources", ())}
        if result.get("frame") and all(known.get(name) for name in names):
            return replace(
                origin,
                positions=np.array([known[name] for name in names]).reshape(-1, 3) / 1e3,
                frame=result["frame"],
                has_same_contacts=_is_shared(context, "electrodes"),
            )
    return origin


def _check(context: Context, params: ComparisonParams) -> None:
    recording, contacts = context.recording(), context.contacts()
    locate_montage(select_channels(recording, contacts, params).montage, recording, contacts)


def _run(context: Context, params: ComparisonParams) -> ComparisonResult:
    given = source_signals(sources_of(context.job("sources"), params.components), params.components)
    study = Study(context.recording(), context.contacts(), _anatomy(context), context.cache)
    result, drawn = compare_sources(
        given, _origin(context, given.names), study, params, context.progress
    )
    np.savez(
        context.artifact("correlations.npz"),
        sources=np.array(drawn.names, str),
        channels=np.array(result.channels, str),
        correlation=drawn.correlation,
        spike_times_s=drawn.shared.timeline.times(drawn.spikes),
        times_s=drawn.times_s,
        link_courses=drawn.link_courses,
    )
    page = render_comparison(result, drawn, params.model_dump(mode="json"), context.provenance)
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return result


KIND = JobKind(
    name="comparison",
    summary="Compare sources and their links with a simultaneous SEEG recording.",
    inputs=ComparisonInputs,
    params=ComparisonParams,
    result=ComparisonResult,
    run=_run,
    check=_check,
    example={
        "inputs": {
            "sources": "<meg-network job id>",
            "recording": "<SEEG recording id>",
            "electrodes": "<electrodes id>",
        },
        "params": {"offset_s": 12.5},
    },
)
