"""The routes of the inbox."""

import uuid
from dataclasses import replace
from typing import Annotated
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Header, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from farfield._types import Given
from farfield.io.uploads._identity import Identity
from farfield.io.uploads._inbox import Kind, examine
from farfield_api._access import Caller
from farfield_api._inbox._attaching import NOUN, attach, is_arriving
from farfield_api._inbox._filing import file_in_inbox
from farfield_api._paging import Identified, Page, Paging, Shown
from farfield_api._receiving import receive
from farfield_api._uploads import FILE_BODY
from farfield_api._validation import Name
from farfield_store._blobs import Staged
from farfield_store._tables import _inbox

router = APIRouter(prefix="/v1", tags=["inbox"])

_FileName = Annotated[
    str,
    Header(
        alias="File-Name",
        description="Percent-encoded. It is kept as part of the item's identity, and never logged.",
    ),
]


class _Received(Identified):
    project_id: uuid.UUID
    kind: Kind
    """The upload that it will become."""
    ae_title: str | None
    """Of the DICOM caller. Null for a file that came over HTTP."""


class InboxItem(_Received):
    n_files: int
    size_bytes: int
    arriving: bool
    """Whether its sender may still add images."""


class Attachment(Given):
    subject_id: Name


class Attached(Shown):
    """The upload that the item became."""

    id: uuid.UUID
    kind: Kind
    subject_id: uuid.UUID


def _show(session: Session, item: _inbox.InboxItem) -> InboxItem:
    totals = select(func.count(), func.coalesce(func.sum(_inbox.InboxPart.size_bytes), 0))
    count, size = session.execute(totals.where(_inbox.InboxPart.item_id == item.id)).one()
    stored = dict(_Received.model_validate(item))
    return InboxItem(**stored, n_files=count, size_bytes=size, arriving=is_arriving(item))


def _project_to_fill(id: str, caller: Caller) -> uuid.UUID:
    with caller.access() as access:
        return access.project(id, "analyst").id


def _take(caller: Caller, project_id: uuid.UUID, file: Staged, file_name: str) -> InboxItem:
    examined = caller.sandbox.call(examine, file.path, file.sha256, file.path.with_name("cache"))
    identity = Identity(**dict(examined.identity) | {"file_name": unquote(file_name)})
    examined = replace(examined, identity=identity)
    with caller.store.blobs.sending([file]), caller.access() as access:
        access.project(str(project_id), "analyst")
        item = file_in_inbox(access.session, caller.store, project_id, file, examined)
        access.record("receive", item)
        return _show(access.session, item)


@router.post("/projects/{id}/inbox", status_code=201, openapi_extra={"requestBody": FILE_BODY})
async def add_to_inbox(
    project_id: Annotated[uuid.UUID, Depends(_project_to_fill)],
    request: Request,
    caller: Caller,
    file_name: _FileName = "",
) -> InboxItem:
    """A recording whose subject is not known, or one DICOM object. A repeat gives the same item."""
    with caller.store.blobs.scratch() as folder:
        file = await receive(request, folder, caller.store.settings.max_upload_bytes)
        return await run_in_threadpool(_take, caller, project_id, file, file_name)


@router.get("/projects/{id}/inbox")
def list_inbox(id: str, caller: Caller, paging: Paging) -> Page[InboxItem]:
    with caller.access() as access:
        items = select(_inbox.InboxItem).filter_by(project_id=access.project(id).id)
        return paging.of(access.session, items, lambda item: _show(access.session, item))


@router.get("/inbox/{id}")
def read_inbox_item(id: str, caller: Caller) -> InboxItem:
    with caller.access() as access:
        return _show(access.session, access.owned(_inbox.InboxItem, id, NOUN))


@router.get("/inbox/{id}/identity")
def read_inbox_identity(id: str, caller: Caller, response: Response) -> Identity:
    """Whose data it is, in the sender's words. Owners only, and each look is audited."""
    response.headers["Cache-Control"] = "no-store"
    with caller.access() as access:
        item = access.owned(_inbox.InboxItem, id, NOUN, "owner")
        access.record("read_identity", item)
        return Identity(**item.identity)


@router.post("/inbox/{id}/attach")
def attach_inbox_item(id: str, body: Attachment, caller: Caller) -> Attached:
    """Owners only. Makes it an upload of this subject, and erases the item with its identity.

    409 if the subject's PACS link has another patient ID. A refused item stays in the inbox.
    """
    return Attached.model_validate(attach(caller, id, body.subject_id))


@router.delete("/inbox/{id}", status_code=204)
def delete_inbox_item(id: str, caller: Caller) -> None:
    """Owners only."""
    with caller.access() as access:
        item = access.owned(_inbox.InboxItem, id, NOUN, "owner")
        access.session.execute(delete(_inbox.InboxItem).filter_by(id=item.id))
    caller.store.blobs.collect()
