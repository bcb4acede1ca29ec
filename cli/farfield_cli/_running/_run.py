"""`farfield run`: any kind of job, from files to a folder."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from farfield._errors import InputError
from farfield_cli._client import Json
from farfield_cli._packing import Members, members_of
from farfield_cli._running import _folder, _on_server
from farfield_cli._running._in_process import Workspace, save
from farfield_cli._running._request import Request, kind_named, validated

_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


def run_into(
    out: Path,
    name: str,
    inputs: Mapping[str, str],
    options: Mapping[str, Json],
    params: Json,
    originals: Sequence[Path],
    scratch: Path,
) -> None:
    client = _on_server.server()
    if client is None and name.startswith("pacs-"):
        raise InputError(
            f"{name} needs a PACS, and only a server knows the registered ones and the subject's "
            "link to its patient. Set FARFIELD_URL and FARFIELD_TOKEN."
        )
    kind = kind_named(name)
    resources = kind.resources()
    if not inputs:
        raise InputError(f"Give {name} an --input ROLE=PATH. Its roles: {', '.join(resources)}.")
    given = {
        role: _input(role, text, resources[role], client is not None, scratch / "cache")
        for role, text in validated(kind.inputs, inputs, "inputs")
        if text is not None
    }
    request = Request.of(kind, given, options, params)
    keep = [Path(file) for members in request.files.values() for file in members.values()]
    if client:
        with client, _on_server.finished(client, request, name, scratch) as done:
            _on_server.download(client, done.id, out, keep)
        print(f"Job: {done.id}")
        result, warnings = done.result, done.warnings
    else:
        workspace = Workspace(scratch)
        job = workspace.run(request, name, originals)
        save(job, out, keep)
        workspace.remember_inputs()
        result, warnings = job.result or {}, workspace.warnings
    _folder.remove_previous(out)
    for warning in dict.fromkeys([*warnings, *result.get("warnings", [])]):
        print(f"Warning: {warning}")
    print(f"Result: {(out / _folder.RESULT).resolve()}")
    if "report.html" in _folder.record_of(out)["artifacts"]:
        print(f"Report: {(out / 'report.html').resolve()}")


def _input(
    role: str, text: str, resource: str, has_server: bool, cache: Path
) -> Members | Path | str:
    # No shell expands the ~ in ROLE=~/file. Unlike `Path`'s, this never raises.
    path = Path(os.path.expanduser(text))  # noqa: PTH111
    if path.exists():
        return path if resource == "job" else members_of(path, cache)
    if not _ID.fullmatch(text):
        raise InputError(f"The path given as '{role}' does not exist. Check --input {role}=.")
    if not has_server:
        raise InputError(
            f"The input '{role}' is an id, which only a server knows. Set FARFIELD_URL and "
            "FARFIELD_TOKEN, or give a path."
        )
    return text
