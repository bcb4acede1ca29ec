"""A subject's link to a study: the one place that holds the patient's identity."""

import uuid
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Response
from pydantic import StringConstraints
from sqlalchemy import select

from farfield._types import Given
from farfield_api._access import Access, Caller
from farfield_api._pacs._asking import FAILS, ask
from farfield_api._pacs._choice import choose
from farfield_api._pacs._studies import UNCACHED, Exact, Study, study_fields
from farfield_api._paging import Identified, Page, Paging
from farfield_api._validation import Name
from farfield_pacs import _search
from farfield_pacs._address import Address
from farfield_pacs._exchange import Record
from farfield_store._errors import ConflictError
from farfield_store._pacs import address_fields, link_of
from farfield_store._tables import Subject
from farfield_store._tables import _pacs as tables


def _uncached(response: Response) -> None:
    response.headers.update(UNCACHED)


router = APIRouter(prefix="/v1", dependencies=[Depends(_uncached)])

_Uid = Annotated[str, StringConstraints(max_length=64, pattern=r"^[0-9]+(\.[0-9]+)+$")]


class NewPacsLink(Given):
    pacs: Name | None = None
    """The id or name of a registered PACS. By default the only one."""
    patient_id: Exact
    """The study must belong to this patient."""
    study_uid: _Uid
    series_uid: _Uid | None = None
    """The MR series that is the subject's anatomy. By default the study's only one, if any."""


class PacsLink(Study, Identified):
    subject_id: uuid.UUID
    pacs_id: uuid.UUID
    user_id: uuid.UUID | None
    """Who made it."""
    series_uid: str | None
    anatomy_id: uuid.UUID | None
    """The anatomy that was last retrieved through it."""


def owned_link(access: Access, id: str) -> tables.PacsLink:
    return access.owned(tables.PacsLink, id, "PACS link", "owner")


def _show(row: tables.PacsLink) -> PacsLink:
    fields = study_fields(row.study)
    own = {name: getattr(row, name) for name in PacsLink.model_fields.keys() - fields.keys()}
    return PacsLink(**fields, **own)


def _reveal(access: Access, row: tables.PacsLink) -> PacsLink:
    """Unlike an ordinary read, every one is audited."""
    access.record("read", row)
    return _show(row)


def _unlinked(access: Access, id: str) -> Subject:
    subject = access.subject(id, "owner")
    if link := link_of(access.session, subject.id):
        raise ConflictError(
            f"The subject is already linked. Delete /v1/pacs-links/{link.id} first."
        )
    return subject


def _mr_series(wanted: str | None, series: list[Record]) -> str | None:
    uids = [one["SeriesInstanceUID"] for one in series if one["Modality"] == "MR"]
    if wanted and wanted not in uids:
        raise HTTPException(422, "series_uid: The study has no such MR series. Search it again.")
    return wanted or (uids[0] if len(uids) == 1 else None)


@router.post("/subjects/{id}/pacs-links", status_code=201, responses=FAILS)
def create_pacs_link(id: str, body: NewPacsLink, caller: Caller) -> PacsLink:
    """Owners only. The PACS is asked whether the study is that patient's. A subject has one."""
    with caller.access() as access:
        subject = _unlinked(access, id)
        pacs = choose(access, subject, body.pacs, "pacs")
        access.record("search", subject, pacs_id=pacs.id)
        address = Address(**address_fields(pacs, caller.store.settings))
    found: _search.Found = ask(caller, address, _search.look_up, body.study_uid)
    if {study["PatientID"] for study, _ in found} != {body.patient_id}:
        raise HTTPException(
            422,
            "The PACS has no study with this study_uid under this patient_id alone. Check both.",
        )
    study, series = found[0]
    with caller.access() as access:
        link = tables.PacsLink(
            subject_id=_unlinked(access, id).id,
            pacs_id=pacs.id,
            user_id=access.user.id,
            study=study,
            series_uid=_mr_series(body.series_uid, series),
        )
        access.session.add(link)
        access.session.flush()
        return _show(link)


@router.get("/subjects/{id}/pacs-links")
def list_pacs_links(id: str, caller: Caller, paging: Paging) -> Page[PacsLink]:
    """Owners only."""
    with caller.access() as access:
        links = select(tables.PacsLink).filter_by(subject_id=access.subject(id, "owner").id)
        return paging.of(access.session, links, lambda row: _reveal(access, row))


@router.get("/pacs-links/{id}")
def read_pacs_link(id: str, caller: Caller) -> PacsLink:
    """Owners only."""
    with caller.access() as access:
        return _reveal(access, owned_link(access, id))


@router.delete("/pacs-links/{id}", status_code=204)
def delete_pacs_link(id: str, caller: Caller) -> None:
    """Owners only. Erases the identity. The anatomy stays, and so does all that was sent."""
    with caller.access() as access:
        access.session.delete(owned_link(access, id))
