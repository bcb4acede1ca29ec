"""All that opens a user's file. It runs in a child process, never in the API's own."""

from pathlib import Path
from typing import Any

from farfield._errors import InputError
from farfield._types import Given
from farfield.analyses._context import Context, StoredFile, StoredJob
from farfield.io._samples import read_samples
from farfield.io._uploads import UPLOADS
from farfield.preprocessing import _preview
from farfield_api._planning import Planned, Planner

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


def plan(kind: str, params: Given, inputs: Described, cache: Path) -> list[Planned]:
    return Planner(cache).plan(kind, params, _stored(inputs))
