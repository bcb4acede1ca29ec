"""The job under review, as the sandbox reads it."""

from collections.abc import Callable
from typing import Any

from fastapi import HTTPException, Response

from farfield._types import Answer
from farfield_api._access import Access, Caller
from farfield_jobs._review._chosen import REVIEWED
from farfield_jobs._review._parts import view_as_json
from farfield_store._describe import Describer
from farfield_store._errors import ConflictError
from farfield_store._tables import Input, Job, Role


class _Surviving(Describer):
    """Leaves out deleted inputs, since a result can still be looked at without them."""

    def job(self, job: Job) -> dict[str, Any]:
        described = super().job(job)
        described["inputs"] = {role: one for role, one in described["inputs"].items() if one}
        return described

    def _input(self, given: Input) -> dict[str, Any]:
        return super()._input(given) if given.upload_id or given.source_id else {}


def reviewed(access: Access, id: str, need: Role = "viewer") -> Job:
    job = access.job(id, need)
    if job.kind not in REVIEWED:
        raise HTTPException(
            422, f"A {job.kind} job has no review. These have: {', '.join(REVIEWED)}."
        )
    if job.state != "succeeded":
        raise ConflictError(f"Only a job that has succeeded has a review, and this is {job.state}.")
    return job


def look(caller: Caller, id: str, view: Callable[..., Answer], *more: str) -> Response:
    """Answer with `view(parts, *more)`."""
    with caller.access() as access:
        job = reviewed(access, id)
        described = _Surviving(access.session, caller.store.blobs).job(job)
        cache = caller.store.settings.cache(job.subject_id)
    answer = caller.sandbox.call(view_as_json, view, described, cache, *more)
    return Response(answer, media_type="application/json")
