"""Run a job and its steps in this process, without the service."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from farfield._types import Progress, no_progress, part_of
from farfield_jobs._context import Context, StoredFile, StoredJob
from farfield_jobs._registry import KINDS

# The part of a workflow's progress that its steps take. The rest is mostly the report.
_STEPS_SHARE = 0.9


def run_locally(
    kind: str,
    inputs: Mapping[str, Path | StoredFile | StoredJob],
    params: Mapping[str, Any] | None = None,
    *,
    folder: Path,
    progress: Progress = no_progress,
    record: Callable[[StoredJob], dict[str, Any]] | None = None,
) -> StoredJob:
    """Check, plan and run a job as the service does. Artifacts and the cache go under `folder`.

    `record` gives the provenance of a job that is about to run. Without it none is kept.
    """
    declared = KINDS[kind]
    roles = declared.inputs.model_validate({role: role for role in inputs})
    given = {role: inputs[name] for role, name in roles if name is not None}
    stored = {r: StoredFile(path=v) if isinstance(v, Path) else v for r, v in given.items()}
    settings = declared.params.model_validate(params or {})
    (folder / "cache").mkdir(parents=True, exist_ok=True)
    context = Context(stored, folder / "cache")
    if declared.check:
        declared.check(context, settings)
    plan = declared.plan(context, settings) if declared.plan else []
    steps: dict[str, StoredJob] = {}
    for number, step in enumerate(plan):
        sources = {role: stored[own] for role, own in step.inputs.items() if own in stored}
        sources |= {role: steps[name] for role, name in step.after.items()}
        each = _STEPS_SHARE / len(plan)
        steps[step.name] = run_locally(
            step.kind,
            sources,
            step.params.model_dump(mode="json"),
            folder=folder,
            progress=_named(part_of(progress, number * each, (number + 1) * each), step.name),
            record=record,
        )
    resolved = settings.model_dump(mode="json")
    job = StoredJob(id=str(uuid.uuid4()), kind=kind, params=resolved, inputs=stored, steps=steps)
    if record:
        job.provenance = record(job) | {"started_at": datetime.now(UTC).isoformat()}
    (output := folder / job.id).mkdir()
    own = part_of(progress, _STEPS_SHARE if plan else 0, 1)
    context = replace(context, output=output, steps=steps, provenance=job.provenance, progress=own)
    # Validated anew, as in the worker: a field that was set after construction may hold NaN.
    result = declared.result.model_validate(declared.run(context, settings).model_dump())
    job.result = result.model_dump(mode="json")
    job.artifacts = {path.name: path for path in output.iterdir()}
    if record:
        job.provenance = job.provenance | {"finished_at": datetime.now(UTC).isoformat()}
    return job


def _named(progress: Progress, step: str) -> Progress:
    return lambda share, stage: progress(share, f"{step}: {stage}")
