"""The same routes for each kind of upload: recordings, electrodes, events and so on."""

import uuid
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import create_model
from sqlalchemy import select
from sqlalchemy.orm import Session

from farfield.io.uploads._uploads import UploadKind
from farfield_api._access import Caller
from farfield_api._paging import Identified, Page, Paging, Shown
from farfield_api._query import given_in, parameters_of
from farfield_api._receiving import receive, require_within, stated_length
from farfield_api._revisions import add_upload, correct_upload
from farfield_store import _tables
from farfield_store._erase import erase_upload, sweep
from farfield_store._quotas import require_room

_BINARY = {"type": "string", "format": "binary"}
FILE_BODY = {
    "required": True,
    "description": "The file itself, or a form with one `file` field. A set of files is a zip.",
    "content": {
        "application/octet-stream": {"schema": _BINARY},
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}
        },
    },
}
FILENAME = {
    "name": "filename",
    "in": "query",
    "schema": {"type": "string"},
    "description": "Never stored or logged. The format is known from the content.",
}
_DIGEST = {
    "name": "Content-Digest",
    "in": "header",
    "schema": {"type": "string"},
    "description": "`sha-256=:BASE64:`. A file that arrives with another hash is refused.",
}


class _Stored(Identified):
    subject_id: uuid.UUID
    sha256: str
    size_bytes: int
    revision: int
    """1 at upload, and one more with each correction."""


class Revision(Shown):
    revision: int
    created_at: datetime
    user_id: uuid.UUID | None
    options: dict[str, Any]


def _show(upload: _tables.Upload, revision: _tables.Revision) -> dict[str, Any]:
    return revision.summary | dict(_Stored.model_validate(upload)) | {"options": revision.options}


def _subject_to_fill(id: str, request: Request, caller: Caller) -> uuid.UUID:
    settings, size = caller.store.settings, stated_length(request)
    with caller.access() as access:
        subject_id = access.subject(id, "analyst").id
        require_within(size, settings.max_upload_bytes)
        require_room(access.session, settings, subject_id, size)
    caller.store.blobs.require_available()
    return subject_id


def routes_for(kind: UploadKind) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=[kind.plural])
    shown: Any = create_model(
        kind.name.title(), __base__=(kind.summary, _Stored), options=(dict[str, Any], ...)
    )
    _add_collection(router, kind, shown)
    _add_item(router, kind, shown)
    return router


def _current(session: Session, upload: _tables.Upload) -> dict[str, Any]:
    return _show(upload, session.get_one(_tables.Revision, (upload.id, upload.revision)))


def _add_collection(router: APIRouter, kind: UploadKind, shown: Any) -> None:
    path = f"/subjects/{{id}}/{kind.plural}"
    documented = {
        "requestBody": FILE_BODY,
        "parameters": [FILENAME, _DIGEST, *parameters_of(kind.options)],
    }

    @router.post(
        path,
        status_code=201,
        name=f"upload_{kind.name}",
        response_model=shown,
        openapi_extra=documented,
    )
    async def upload(
        subject_id: Annotated[uuid.UUID, Depends(_subject_to_fill)],
        request: Request,
        caller: Caller,
    ) -> Any:
        """Answers with what was understood of the file. A refused file is not kept."""
        options = given_in(request, kind.options, beside=["filename"])
        with caller.store.blobs.scratch() as folder:
            file = await receive(request, folder, caller.store.settings.max_upload_bytes)
            added = await run_in_threadpool(add_upload, caller, kind, subject_id, file, options)
        return _show(*added)

    @router.get(path, name=f"list_{kind.plural}", response_model=Page[shown])
    def list_uploads(id: str, caller: Caller, paging: Paging) -> Any:
        with caller.access() as access:
            found = select(_tables.Upload).filter_by(
                subject_id=access.subject(id).id, kind=kind.name
            )
            return dict(paging.of(access.session, found, lambda row: _current(access.session, row)))


def _add_item(router: APIRouter, kind: UploadKind, shown: Any) -> None:
    path = f"/{kind.plural}/{{id}}"

    @router.get(path, name=f"read_{kind.name}", response_model=shown)
    def read(id: str, caller: Caller) -> Any:
        with caller.access() as access:
            return _current(access.session, access.upload(kind.name, id))

    @router.patch(path, name=f"correct_{kind.name}", response_model=shown)
    def correct(id: str, patch: Annotated[dict[str, Any], Body()], caller: Caller) -> Any:
        """Merge these options into the stored ones, read the file again, and add a revision.

        Objects merge key by key, a list replaces the stored one, and null restores the default.
        Jobs keep the revision that they were submitted with.
        """
        return _show(*correct_upload(caller, kind, id, patch))

    @router.delete(path, name=f"delete_{kind.name}", status_code=204)
    def delete(id: str, caller: Caller) -> None:
        """409 while an unfinished job needs it. Finished jobs keep results and provenance."""
        with caller.access() as access:
            leftovers = erase_upload(access.session, access.upload(kind.name, id, "analyst"))
        sweep(caller.store, leftovers)

    @router.get(f"{path}/revisions", name=f"list_{kind.name}_revisions")
    def list_revisions(id: str, caller: Caller, paging: Paging) -> Page[Revision]:
        with caller.access() as access:
            found = select(_tables.Revision).filter_by(upload_id=access.upload(kind.name, id).id)
            return paging.of(access.session, found, Revision.model_validate)
