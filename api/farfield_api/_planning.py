"""Check a job before it is accepted, and expand a workflow into its steps."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from farfield._errors import InputError
from farfield._types import Given
from farfield_jobs._context import Context, StoredFile, StoredJob
from farfield_jobs._faults import explain
from farfield_jobs._kind import JobKind, Step
from farfield_jobs._registry import KINDS

_MAX_JOBS = 2000


@dataclass(frozen=True)
class Planned:
    id: uuid.UUID
    kind: str
    params: dict[str, Any]
    inputs: dict[str, str | uuid.UUID]
    """Each role's filler: a role of the submitted job, or the id of an earlier planned job."""
    workflow_id: uuid.UUID | None
    step: str | None


@dataclass(frozen=True)
class _Filler:
    origin: str | uuid.UUID
    stored: StoredFile | StoredJob


class Planner:
    def __init__(self, cache: Path) -> None:
        self._cache = cache
        self._jobs: list[Planned] = []

    def plan(
        self, kind: str, params: Given, inputs: Mapping[str, StoredFile | StoredJob]
    ) -> list[Planned]:
        """The submitted job first, and every other one after its workflow and its inputs."""
        fillers = {role: _Filler(role, stored) for role, stored in inputs.items()}
        self._expand(KINDS[kind], params, fillers)
        return self._jobs

    def _expand(
        self,
        kind: JobKind[Any, Any],
        params: Given,
        fillers: Mapping[str, _Filler],
        workflow_id: uuid.UUID | None = None,
        name: str | None = None,
    ) -> _Filler:
        if len(self._jobs) >= _MAX_JOBS:
            raise InputError(f"The workflow has more than {_MAX_JOBS} steps. Ask for fewer.")
        inputs = {role: filler.stored for role, filler in fillers.items()}
        context = Context(inputs, self._cache)
        if kind.check:
            kind.check(context, params)
        origins = {role: filler.origin for role, filler in fillers.items()}
        resolved = params.model_dump(mode="json")
        job = Planned(uuid.uuid4(), kind.name, resolved, origins, workflow_id, name)
        self._jobs.append(job)
        steps: dict[str, _Filler] = {}
        for step in kind.plan(context, params) if kind.plan else []:
            given = {role: fillers[own] for role, own in step.inputs.items() if own in fillers}
            given |= {role: steps[earlier] for role, earlier in step.after.items()}
            steps[step.name] = self._expand(*_validate(step, given), job.id, step.name)
        stored = StoredJob(
            id=str(job.id),
            kind=kind.name,
            params=resolved,
            inputs=inputs,
            steps={name: step.stored for name, step in steps.items()},
        )
        return _Filler(job.id, stored)


def _validate(
    step: Step, given: Mapping[str, _Filler]
) -> tuple[JobKind[Any, Any], Given, dict[str, _Filler]]:
    """A step passes the same validation as a job that a user submits."""
    kind = KINDS[step.kind]
    try:
        roles = kind.inputs.model_validate({role: role for role in given})
        params = kind.params.model_validate(step.params.model_dump(mode="json"))
    except ValidationError as error:
        raise InputError(f"In the step '{step.name}': {explain(error.errors())}") from None
    return kind, params, {role: given[name] for role, name in roles if name is not None}
