"""All that opens a user's file. It runs in a child process, never in the API's own."""

import hashlib
from pathlib import Path
from typing import Any

from farfield._errors import InputError
from farfield._sources import load_sources
from farfield._types import Given
from farfield.io.recordings._samples import read_samples
from farfield.io.uploads._uploads import UPLOADS
from farfield.preprocessing import _preview
from farfield_api._planning import Planned, Planner
from farfield_jobs._context import Context, StoredFile, StoredJob
from farfield_jobs._traces._envelopes import ChannelWindow, Window, envelopes
from farfield_jobs._traces._traces import TraceMontage, channel_traces, outline, source_traces

REFUSALS = (InputError,)

Described = dict[str, dict[str, Any]]


def _stored(described: Described) -> dict[str, Any]:
    return {
        role: (StoredFile if "path" in item else StoredJob).model_validate(item)
        for role, item in described.items()
    }


def inspect(
    kind: str, path: Path, options: Given, cache: Path, companions: Described
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options to store, and what was understood with them."""
    declared, others = UPLOADS[kind], _stored(companions)
    settled = declared.settle(options.model_dump(mode="json"), cache, others)
    return settled, declared.inspect(path, settled, cache, others).model_dump(mode="json")


def samples(
    inputs: Described, cache: Path, channels: list[str], start_s: float | None, stop_s: float | None
) -> str:
    recording = Context(_stored(inputs), cache).recording()
    return read_samples(recording, channels or None, start_s, stop_s).model_dump_json()


def preview(inputs: Described, cache: Path, params: _preview.PreviewParams) -> str:
    context = Context(_stored(inputs), cache)
    return _preview.preview(
        context.recording(), context.contacts_if_any(), params
    ).model_dump_json()


def channel_outline(inputs: Described, cache: Path, montage: TraceMontage) -> str:
    recording = Context(_stored(inputs), cache).recording()
    return outline(channel_traces(recording, montage)).model_dump_json()


def channel_envelopes(inputs: Described, cache: Path, window: ChannelWindow) -> str:
    context = Context(_stored(inputs), cache)
    stored, traces = context.file("recording"), channel_traces(context.recording(), window.montage)
    # Marking something bad changes no sample, so it keeps the pyramid.
    reading = sorted(item for item in stored.options.items() if not item[0].startswith("bad_"))
    variant = hashlib.sha256(repr((reading, [row.name for row in traces.rows])).encode())
    # A folder named by the file's hash is erased with the file.
    folder = cache / "traces" / stored.path.name / variant.hexdigest()
    return envelopes(traces, window, folder).model_dump_json()


def source_outline(path: Path) -> str:
    return outline(source_traces(load_sources(path))).model_dump_json()


def source_envelopes(path: Path, window: Window) -> str:
    return envelopes(source_traces(load_sources(path)), window).model_dump_json()


def plan(kind: str, params: Given, inputs: Described, cache: Path) -> list[Planned]:
    return Planner(cache).plan(kind, params, _stored(inputs))
