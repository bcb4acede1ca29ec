"""Accept and reject components, and run the steps that follow them again."""

from typing import Annotated, Any, Self

from fastapi import APIRouter, HTTPException, Response
from pydantic import Field, model_validator

from farfield._types import Given
from farfield_api._access import Caller
from farfield_api._job_views import Job, show_job
from farfield_api._review._reviewed import reviewed
from farfield_api._submission import submit
from farfield_jobs._kind import WORKFLOWS
from farfield_jobs._review._chosen import choosing, chosen_by, with_phases
from farfield_store import _tables
from farfield_store._errors import ConflictError

router = APIRouter(prefix="/v1/jobs/{id}/review", tags=["review"])

_Names = list[Annotated[str, Field(pattern=r"^[\w-]{1,40}$")]]


class NewChoice(Given):
    accept: _Names = Field([], max_length=128)
    """Components that the job left out, and that the new one takes."""
    reject: _Names = Field([], max_length=128)
    """Components that the job took, and that the new one leaves out."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.accept or self.reject):
            raise ValueError("Name a component in 'accept' or 'reject'.")
        return self

    def applied_to(self, before: list[str], result: dict[str, Any]) -> list[str]:
        wrong = [f"accept: The job already takes {n}." for n in self.accept if n in before]
        wrong += [f"reject: The job does not take {n}." for n in self.reject if n not in before]
        if wrong:
            raise HTTPException(422, f"{wrong[0]} It takes: {', '.join(before) or 'none'}.")
        rejected = with_phases(self.reject, result)
        return [name for name in dict.fromkeys([*before, *self.accept]) if name not in rejected]


def _rerun(job: _tables.Job) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """The kind, inputs and parameters of the job that runs the later steps.

    Every rerun reads the first run, so that those in between can be deleted.
    """
    if job.kind == "separation":
        return "localization", {"sources": str(job.id)}, {}
    ids = {given.role: given.upload_id or given.source_id for given in job.inputs}
    if gone := [role for role, id in ids.items() if id is None]:
        raise ConflictError(f"The job's input '{gone[0]}' was deleted. Start a new analysis.")
    if job.kind not in WORKFLOWS and "sources" not in ids:
        raise HTTPException(422, "This localization is of a recording, so it has no components.")
    is_rerun = job.provenance["inputs"].get("sources", {}).get("kind") == job.kind
    if job.kind in WORKFLOWS and not is_rerun:
        ids["sources"] = job.id
    return job.kind, {role: str(id) for role, id in ids.items()}, job.params


@router.post("", status_code=202)
def choose_components(id: str, body: NewChoice, caller: Caller, response: Response) -> Job:
    """Queue a job that differs from this one by the choice, which enters its provenance."""
    with caller.access() as access:
        job = reviewed(access, id, "analyst")
        kind, inputs, params = _rerun(job)
        result = job.result or {}
        names = body.applied_to(chosen_by(job.kind, job.params, result), result)
    new = submit(caller, kind, inputs, params | choosing(kind, names), reviewed=id)
    response.headers["Location"] = f"/v1/jobs/{new}"
    with caller.access() as access:
        return show_job(access.job(str(new)))
