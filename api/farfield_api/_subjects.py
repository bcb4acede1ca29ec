"""Subjects: one patient each, under a pseudonym."""

import uuid

from fastapi import APIRouter
from sqlalchemy import select

from farfield._types import Given
from farfield_api._access import Caller
from farfield_api._paging import Identified, Page, Paging
from farfield_api._validation import Name
from farfield_store import _tables
from farfield_store._erase import erase_subject, sweep

router = APIRouter(prefix="/v1", tags=["subjects"])


class NewSubject(Given):
    label: Name
    """A pseudonym, never the patient's name."""


class Subject(Identified):
    project_id: uuid.UUID
    label: str


@router.post("/projects/{id}/subjects", status_code=201)
def create_subject(id: str, body: NewSubject, caller: Caller) -> Subject:
    with caller.access() as access:
        subject = _tables.Subject(project_id=access.project(id, "analyst").id, label=body.label)
        access.session.add(subject)
        access.session.flush()
        return Subject.model_validate(subject)


@router.get("/projects/{id}/subjects")
def list_subjects(id: str, caller: Caller, paging: Paging) -> Page[Subject]:
    with caller.access() as access:
        subjects = select(_tables.Subject).filter_by(project_id=access.project(id).id)
        return paging.of(access.session, subjects, Subject.model_validate)


@router.get("/subjects/{id}")
def read_subject(id: str, caller: Caller) -> Subject:
    with caller.access() as access:
        return Subject.model_validate(access.subject(id))


@router.delete("/subjects/{id}", status_code=204)
def delete_subject(id: str, caller: Caller) -> None:
    """Owners only. Erases the subject's files, jobs and results."""
    with caller.access() as access:
        leftovers = erase_subject(access.session, access.subject(id, "owner"))
    sweep(caller.store, leftovers)
