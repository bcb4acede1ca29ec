"""Run a job and its steps in this process, without the service: for tests and benchmarks."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from farfield_jobs._context import Context, StoredFile, StoredJob
from farfield_jobs._registry import KINDS


def run_locally(
    kind: str,
    inputs: Mapping[str, Path | StoredFile | StoredJob],
    params: Mapping[str, Any] | None = None,
    *,
    folder: Path,
) -> StoredJob:
    """Check, plan and run a job as the service does. Artifacts and the cache go under `folder`."""
    declared = KINDS[kind]
    roles = declared.inputs.model_validate({role: role for role in inputs})
    given = {role: inputs[name] for role, name in roles if name is not None}
    stored = {r: StoredFile(path=v) if isinstance(v, Path) else v for r, v in given.items()}
    settings = declared.params.model_validate(params or {})
    (folder / "cache").mkdir(parents=True, exist_ok=True)
    context = Context(stored, folder / "cache")
    if declared.check:
        declared.check(context, settings)
    steps: dict[str, StoredJob] = {}
    for step in declared.plan(context, settings) if declared.plan else []:
        sources = {role: stored[own] for role, own in step.inputs.items() if own in stored}
        sources |= {role: steps[name] for role, name in step.after.items()}
        steps[step.name] = run_locally(
            step.kind, sources, step.params.model_dump(mode="json"), folder=folder
        )
    output = Path(tempfile.mkdtemp(prefix=f"{kind}-", dir=folder))
    result = declared.run(replace(context, output=output, steps=steps), settings)
    return StoredJob(
        id=output.name,
        kind=kind,
        params=settings.model_dump(mode="json"),
        inputs=stored,
        steps=steps,
        result=result.model_dump(mode="json"),
        artifacts={path.name: path for path in output.iterdir()},
    )
