"""What runs in a job's child process."""

import math
from pathlib import Path
from typing import Any

from farfield._errors import InputError
from farfield.analyses._context import Context, StoredJob
from farfield.analyses._registry import KINDS
from farfield_store._template import tell

REFUSALS = (InputError,)


def _report(share: float, stage: str) -> None:
    if math.isfinite(share):
        tell((min(max(float(share), 0.0), 1.0), stage))


def compute(described: dict[str, Any], cache: Path, output: Path) -> dict[str, Any]:
    job = StoredJob.model_validate(described)
    kind = KINDS.get(job.kind)
    if kind is None:
        raise InputError(f"The worker does not know the kind '{job.kind}'. Upgrade the worker.")
    context = Context(job.inputs, cache, output, job.steps, job.provenance, _report)
    result = kind.run(context, kind.params.model_validate(job.params))
    # Validated anew, since a field that was set after construction may hold NaN.
    checked = kind.result.model_validate(result.model_dump())
    return dict(checked.model_dump(mode="json"))
