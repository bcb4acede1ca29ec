"""The headers of tus 1.0, and how a resumable upload is shown."""

import re
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Header, HTTPException
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders
from starlette.types import Message, Receive, Scope, Send

from farfield.io.uploads._uploads import UPLOADS
from farfield_api._paging import Identified
from farfield_api._receiving import decoded
from farfield_store._settings import Settings
from farfield_store._tables import now
from farfield_store._tables._resumable import Resumable

VERSION = "1.0.0"
ALGORITHMS = ("sha256", "sha1")
"""tus requires SHA-1 of every server that takes checksums."""
_PROBLEMS = {
    400: "A header is missing or malformed.",
    410: "The upload was refused, or has expired.",
    412: "Another version of tus.",
    415: "Another content type.",
    423: "The file is being inspected.",
    460: "The body does not match its checksum.",
}

Version = Annotated[str | None, Header(alias="Tus-Resumable", examples=[VERSION])]


class _TusRoute(APIRoute):
    """Every answer names the protocol's version, a refusal too."""

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Tus-Resumable"] = VERSION
            await send(message)

        await super().handle(scope, receive, send_marked)


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"description": _PROBLEMS[status]} for status in statuses}


def tus_router() -> APIRouter:
    return APIRouter(prefix="/v1", tags=["resumable uploads"], route_class=_TusRoute)


def require_version(version: str | None) -> None:
    if version != VERSION:
        detail = f"Send the header 'Tus-Resumable: {VERSION}'."
        raise HTTPException(412, detail, {"Tus-Version": VERSION})


def stated_sha256(metadata: str) -> str | None:
    """Nothing else of `Upload-Metadata` is read: clients put the file's name there."""
    for pair in metadata.split(","):
        key, _, value = pair.strip().partition(" ")
        if key == "sha256":
            digest = decoded(value) or b""
            if not re.fullmatch(rb"[0-9a-fA-F]{64}", digest):
                raise HTTPException(
                    400, "sha256 in Upload-Metadata must be 64 hex digits, encoded in base64."
                )
            return digest.decode().lower()
    return None


@dataclass(frozen=True)
class Checksum:
    algorithm: str
    digest: bytes

    @classmethod
    def parse(cls, header: str) -> "Checksum":
        algorithm, _, value = header.strip().partition(" ")
        if algorithm not in ALGORITHMS or not (digest := decoded(value)):
            raise HTTPException(
                400,
                f"Upload-Checksum must be {' or '.join(ALGORITHMS)}, a space, and the digest of "
                "the request's body in base64.",
            )
        return cls(algorithm, digest)


def expiry(settings: Settings) -> datetime:
    return now() + timedelta(seconds=settings.resumable_seconds)


def progress_headers(row: Resumable) -> dict[str, str]:
    return {
        "Upload-Offset": str(row.offset_bytes),
        "Upload-Length": str(row.length_bytes),
        "Upload-Expires": format_datetime(row.expires_at.astimezone(UTC), usegmt=True),
    }


class ResumableUpload(Identified):
    subject_id: uuid.UUID
    collection: str
    """What the file is to become, such as `recordings`."""
    state: Literal["receiving", "accepted", "refused"]
    size_bytes: int
    offset_bytes: int
    """Where to go on. It reaches the size only when the file is accepted."""
    upload_id: uuid.UUID | None
    """The accepted file's id in its collection; null once that was deleted."""
    error: str | None
    """Why the file was refused."""
    expires_at: datetime


def show(row: Resumable) -> ResumableUpload:
    whole = row.offset_bytes == row.length_bytes
    derived = {
        "collection": UPLOADS[row.kind].plural,
        "state": "refused" if row.error else "accepted" if whole else "receiving",
        "size_bytes": row.length_bytes,
    }
    stored = {name: getattr(row, name) for name in ResumableUpload.model_fields.keys() - derived}
    return ResumableUpload.model_validate(stored | derived)
