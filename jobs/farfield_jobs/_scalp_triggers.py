"""The `scalp-triggers` job: when the deep spikes occur, how large they are, and their spread."""

import numpy as np

from farfield._types import Given
from farfield.results._scalp import TRIGGERS, TriggersResult
from farfield.workflows._scalp_triggers import (
    ScalpFiles,
    TriggersParams,
    check_triggers,
    find_triggers,
)
from farfield_jobs._context import Context
from farfield_jobs._kind import EventsId, JobKind, RecordingId


class TriggersInputs(Given):
    recording: RecordingId
    events: EventsId | None = None
    """By default, the spikes of `depth_channel`, or else the recording's annotations."""
    depth_recording: RecordingId | None = None
    """The simultaneous SEEG, where it is in a file of its own."""


def scalp_files(context: Context) -> ScalpFiles:
    recording = context.recording()
    depth = context.recording("depth_recording") if context.has("depth_recording") else None
    return ScalpFiles(recording, context.events_if_any(recording), depth)


def _check(context: Context, params: TriggersParams) -> None:
    check_triggers(scalp_files(context), params)


def _run(context: Context, params: TriggersParams) -> TriggersResult:
    found = find_triggers(scalp_files(context), params, context.progress)
    np.savez(context.artifact(TRIGGERS), onsets_s=found.onsets_s, amplitudes=found.amplitudes)
    return found.result


KIND = JobKind(
    name="scalp-triggers",
    summary="Time the deep spikes of a scalp recording, and check that they are mesial only.",
    inputs=TriggersInputs,
    params=TriggersParams,
    result=TriggersResult,
    run=_run,
    check=_check,
    step_only=True,
    example={"inputs": {"recording": "<recording id>"}, "params": {"depth_channel": "B'1-B'2"}},
)
