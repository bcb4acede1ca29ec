"""A job as the command line asks for it, and how its progress and its failure are shown."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import typer
from pydantic import BaseModel, ValidationError
from rich import progress as bars
from rich.console import Console

from farfield._errors import InputError
from farfield._types import Progress
from farfield.io.uploads._uploads import UPLOADS
from farfield_cli._client import ClientError, Json
from farfield_cli._packing import Members
from farfield_jobs._faults import explain, explain_refusal
from farfield_jobs._kind import JobKind
from farfield_jobs._registry import offered

M = TypeVar("M", bound=BaseModel)

# Channel names and messages are text, never markup.
status = Console(stderr=True, markup=False, highlight=False, emoji=False)


def validated(model: type[M], given: Mapping[str, Any], place: str) -> M:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InputError(explain_refusal(model, error, place)) from None


def kind_named(name: str) -> JobKind[Any, Any]:
    if name not in (kinds := offered()):
        raise InputError(f"There is no kind {name!r}. Choose one of: {', '.join(kinds)}.")
    return kinds[name]


@dataclass(frozen=True)
class Request:
    kind: JobKind[Any, Any]
    files: dict[str, Members]
    """By role. The small ones come first, so that a fault shows before a long upload."""
    named: dict[str, Path | str]
    """By role: the folder of an earlier run, or an id on the server."""
    options: dict[str, Json]
    params: Json

    @classmethod
    def of(
        cls,
        kind: JobKind[Any, Any],
        inputs: Mapping[str, Members | Path | str],
        options: Mapping[str, Json],
        params: Json,
    ) -> Self:
        resources = kind.resources()
        order = sorted(inputs, key=lambda role: (resources[role] == "recording", role))
        files = {role: given for role in order if isinstance(given := inputs[role], dict)}
        named = {role: given for role, given in inputs.items() if not isinstance(given, dict)}
        for role, of_role in options.items():
            if role not in files:
                raise InputError(
                    f"There are options for '{role}', but no file in that role. "
                    f"Add --input {role}=PATH, or leave them out."
                )
            validated(UPLOADS[resources[role]].options, of_role, role)
        return cls(kind, files, named, dict(options), params)

    def needs_anatomy(self, role: str) -> bool:
        """Whether this file holds voxel indices, which the input `anatomy` is to convert."""
        options = self.options.get(role, {})
        in_voxels = str(options.get("unit")).lower().startswith("vox")
        return in_voxels and not options.keys() & {"anatomy", "voxel_affine_mm"}


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    columns = (bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn())
    text = bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(*columns, text, console=status, transient=True) as bar:
        bar.disable = not status.is_terminal
        task = bar.add_task(title, total=1)
        yield lambda share, stage: bar.update(
            task, completed=share if 0 <= share <= 1 else None, description=f"{title}: {stage}"
        )


@contextmanager
def in_one_line() -> Iterator[None]:
    """Turn any failure into a `ClientError`, which the command prints without a traceback."""
    try:
        yield
    except Exception as error:
        raise ClientError(" ".join(_reason(error).split())) from None


def _reason(error: Exception) -> str:
    match error:
        case ClientError() | InputError():
            return str(error)
        case typer.BadParameter():
            return f"{error.format_message()}."
        case ValidationError():
            return explain(error.errors())
        case MemoryError():
            return "The memory ran out. Analyse less time or fewer channels, or lower resample_hz."
        case OSError(strerror=str(cause)):
            # Without the file's name, which may be the patient's.
            return f"A file could not be read or written: {cause}. Check the paths and the disk."
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"Farfield met a fault of its own ({type(error).__name__} in {Path(place.filename).name}, "
        f"line {place.lineno}). Please report it, with the command."
    )
