"""Components, the brain and maps of a job that has succeeded."""

from fastapi import APIRouter, Response

from farfield_api._access import Caller
from farfield_api._review._reviewed import look
from farfield_jobs._review._brain import brain
from farfield_jobs._review._maps import source_map
from farfield_jobs._review._review import review
from farfield_jobs._review._shapes import Brain, Review, SourceMap

router = APIRouter(prefix="/v1/jobs/{id}/review", tags=["review"])


@router.get("", response_model=Review)
def read_review(id: str, caller: Caller) -> Response:
    """Each component's map, mean wave, spectrum and verdict, and the links over time."""
    return look(caller, id, review)


@router.get("/brain", response_model=Brain)
def read_brain(id: str, caller: Caller) -> Response:
    """The contacts, and the patient's MRI or the template, in the frame of the job's positions."""
    return look(caller, id, brain)


@router.get("/maps/{name}", response_model=SourceMap)
def read_source_map(id: str, name: str, caller: Caller) -> Response:
    """Where a source fits nearly as well as at its position."""
    return look(caller, id, source_map, name)
