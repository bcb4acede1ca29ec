"""The folder of a run.

    result.json        written last, so that it stands for a whole run
    provenance.json    the service's record, and the names of the artifacts
    report.html, ...   the artifacts
    steps/NAME/        each step of a workflow, laid out alike
    inputs/ROLE/       each earlier run that this one builds on

Other files in the folder are the user's, and are left alone.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from farfield_cli._client import ClientError, Json

RESULT, PROVENANCE, PREVIOUS = "result.json", "provenance.json", "previous"
_NESTS = ("steps", "inputs")


def write_json(path: Path, content: Any) -> None:
    """The file appears whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_json(path: Path) -> Json:
    """Empty for a file that is missing, or holds no JSON object."""
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def place(source: Path, target: Path) -> None:
    """A hard link where the file system allows one, and else a copy."""
    target.unlink(missing_ok=True)
    try:
        target.hardlink_to(source.resolve())
    except OSError:
        shutil.copyfile(source, target)


def plain_name(name: str) -> str:
    """A name from a record or a server, as a file's name that cannot leave its folder."""
    return quote(name, safe=" '+()").lstrip(".") or "_"


def record_of(folder: Path) -> Json:
    """The provenance of the run in this folder. Empty where there is none."""
    record = read_json(folder / PROVENANCE)
    return record if record.keys() >= {"job_id", "kind", "artifacts"} else {}


def finished_record(folder: Path, role: str) -> Json:
    if not ((record := record_of(folder)) and (folder / RESULT).is_file()):
        raise ClientError(
            f"The input '{role}' takes a job, and its path is not the folder of a finished run. "
            "Give the --out folder of an earlier `farfield run`."
        )
    return record


def runs_in(folder: Path) -> Iterator[tuple[Path, Json]]:
    """The run in this folder, and those within it."""
    if record := record_of(folder):
        yield folder, record
        for nest in _NESTS:
            for inner in sorted(folder.glob(f"{nest}/*/")):
                yield from runs_in(inner)


def outermost(folder: Path) -> Path:
    """The run of which this one is a step or an input, or else itself."""
    is_nested = folder.parent.name in _NESTS and record_of(folder.parent.parent)
    return outermost(folder.parent.parent) if is_nested else folder


def begin(folder: Path, provenance: Json, artifacts: Iterable[str], keep: Sequence[Path]) -> None:
    """The record goes first, so that what a broken run has written can be told and removed."""
    names = sorted(artifacts)
    _require_apart([folder / plain_name(name) for name in names], keep)
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / PROVENANCE, provenance | {"artifacts": names})


def _own_files(folder: Path) -> list[Path]:
    """The result first, and each record after what it names."""
    files = [folder / RESULT]
    for run, record in reversed(list(runs_in(folder))):
        files += [
            run / name for name in (RESULT, *map(plain_name, record["artifacts"]), PROVENANCE)
        ]
    return [file for file in dict.fromkeys(files) if file.is_file()]


def _require_apart(files: Sequence[Path], keep: Sequence[Path]) -> None:
    targets = {file.resolve() for file in files}
    if any(targets & {path.resolve(), (path / RESULT).resolve()} for path in keep):
        raise ClientError("This run would replace one of its own inputs. Choose another --out.")


def _prune(folder: Path, files: Sequence[Path]) -> None:
    emptied = {parent for file in files for parent in file.parents if folder in parent.parents}
    for parent in sorted(emptied, reverse=True):
        with suppress(OSError):
            parent.rmdir()


def remove_previous(folder: Path) -> None:
    for file in (files := _own_files(folder / PREVIOUS)):
        file.unlink()
    _prune(folder, files)


def set_aside(folder: Path, keep: Sequence[Path]) -> None:
    """Move an earlier run to `previous`, where a mistyped command neither shows nor loses it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise ClientError("--out is not a folder that can be written. Choose another.")
    files = _own_files(folder)
    _require_apart([*files, *_own_files(folder / PREVIOUS)], keep)
    if is_finished := folder / RESULT in files:
        remove_previous(folder)
    for file in files:
        if is_finished:
            (target := folder / PREVIOUS / file.relative_to(folder)).parent.mkdir(
                parents=True, exist_ok=True
            )
            file.replace(target)
        else:
            file.unlink()
    _prune(folder, files)
