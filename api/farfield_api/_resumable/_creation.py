"""Where a resumable upload begins: beside the plain upload of each kind, with the same options."""

from typing import Annotated

from fastapi import APIRouter, Header, HTTPException, Request, Response

from farfield.io.uploads._uploads import UploadKind
from farfield_api._access import Caller
from farfield_api._query import given_in, parameters_of
from farfield_api._receiving import require_within, stated_length
from farfield_api._resumable import _protocol
from farfield_api._resumable._protocol import ResumableUpload, Version
from farfield_api._uploads import FILENAME
from farfield_store._jobs import lock_subject
from farfield_store._quotas import require_room
from farfield_store._tables._resumable import Resumable

_Length = Annotated[int | None, Header(alias="Upload-Length", description="Required. In bytes.")]
_Metadata = Annotated[
    str,
    Header(alias="Upload-Metadata", description="Only `sha256`, of the whole file, is read."),
]


def _announced(request: Request, length: int | None, limit: int) -> int:
    if length is None or length < 0:
        raise HTTPException(400, "State the file's size in bytes in the header Upload-Length.")
    if length == 0:
        raise HTTPException(422, "The file is empty. Choose one that holds data.")
    require_within(length, limit)
    if stated_length(request):
        raise HTTPException(400, "Send no body here. PATCH the bytes to the answer's Location.")
    return length


def routes_for(kind: UploadKind) -> APIRouter:
    router = _protocol.tus_router()
    path = f"/subjects/{{id}}/{kind.plural}/resumable"
    documented = {"parameters": [FILENAME, *parameters_of(kind.options)]}

    @router.post(
        path,
        status_code=201,
        name=f"begin_{kind.name}",
        openapi_extra=documented,
        responses=_protocol.problems(400, 412),
    )
    def begin(
        id: str,
        caller: Caller,
        request: Request,
        response: Response,
        version: Version = None,
        length: _Length = None,
        metadata: _Metadata = "",
    ) -> ResumableUpload:
        """The creation request of tus 1.0. Send the bytes to the answer's `Location`."""
        settings = caller.store.settings
        with caller.access() as access:
            subject = access.subject(id, "analyst")
            _protocol.require_version(version)
            options = given_in(request, kind.options, beside=["filename"])
            size = _announced(request, length, settings.max_upload_bytes)
            row = Resumable(
                subject_id=subject.id,
                user_id=caller.user.id,
                kind=kind.name,
                options=options.model_dump(mode="json", exclude_unset=True),
                length_bytes=size,
                size_bytes=size,
                stated_sha256=_protocol.stated_sha256(metadata),
                expires_at=_protocol.expiry(settings),
            )
            lock_subject(access.session, subject.id)
            require_room(access.session, settings, subject.id, size)
            access.session.add(row)
        response.headers.update(_protocol.progress_headers(row))
        response.headers["Location"] = f"/v1/resumable-uploads/{row.id}"
        return _protocol.show(row)

    @router.options(path, status_code=204, name=f"describe_resumable_{kind.plural}")
    def describe(id: str, caller: Caller, response: Response) -> None:
        """The version, extensions and limit of tus on this server, in headers."""
        with caller.access() as access:
            access.subject(id)
        response.headers["Tus-Version"] = _protocol.VERSION
        response.headers["Tus-Extension"] = "creation,termination,expiration,checksum"
        response.headers["Tus-Checksum-Algorithm"] = ",".join(_protocol.ALGORITHMS)
        response.headers["Tus-Max-Size"] = str(caller.store.settings.max_upload_bytes)

    return router
