"""The workflow that a watcher starts, and the subject's uploads that it gets."""

from dataclasses import dataclass
from typing import Any, Self

import typer
from pydantic import ValidationError

from farfield.io.uploads._uploads import UPLOADS
from farfield_cli._client import Json
from farfield_cli._commands._remote import every
from farfield_jobs._kind import JobKind
from farfield_jobs._registry import offered

_COMPANIONS = ("electrodes", "anatomy", "events")


class UndecidedError(Exception):
    """A person must settle the subject's uploads before the workflow can start."""


def _can_start(kind: JobKind[Any, Any]) -> bool:
    fields = kind.inputs.model_fields
    required = {role for role, field in fields.items() if field.is_required()}
    return "recording" in fields and required <= {"recording", *_COMPANIONS}


@dataclass(frozen=True)
class Workflow:
    kind: JobKind[Any, Any]
    params: Json

    @classmethod
    def chosen(cls, name: str | None, params: Json) -> Self | None:
        """A mistake shows now, and not when the first file comes."""
        if name is None and not params:
            return None
        kinds = {kind.name: kind for kind in offered().values() if _can_start(kind)}
        if name not in kinds:
            raise typer.BadParameter(f"choose one of {', '.join(kinds)}", param_hint="--workflow")
        try:
            kinds[name].params.model_validate(params)
        except ValidationError as error:
            faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
            raise typer.BadParameter("; ".join(faults), param_hint="--param") from None
        return cls(kinds[name], params)

    def request(self, subject_id: str, recording_id: str) -> Json:
        inputs, fields = {"recording": recording_id}, self.kind.inputs.model_fields
        for role in (role for role in _COMPANIONS if role in fields):
            ids = _ids(subject_id, role)
            # Events are times in one recording, and nothing says in which.
            if role == "events" and (len(ids) > 1 or len(_ids(subject_id, "recording")) > 1):
                ids = []
            if len(ids) > 1 or (fields[role].is_required() and not ids):
                raise UndecidedError(
                    f"{self.kind.name} needs one {role} upload, and subject {subject_id} has "
                    f"{len(ids)}. It starts once there is one."
                )
            if ids:
                inputs[role] = ids[0]
        return {"kind": self.kind.name, "inputs": inputs, "params": self.params}


def _ids(subject_id: str, kind: str) -> list[str]:
    return [upload["id"] for upload in every(f"/v1/subjects/{subject_id}/{UPLOADS[kind].plural}")]
