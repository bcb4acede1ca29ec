"""Turn an item of the inbox into an upload of the subject that a person names."""

import uuid
from dataclasses import replace
from pathlib import Path

from fastapi import HTTPException
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from farfield.io.uploads._inbox import convert
from farfield.io.uploads._uploads import UPLOADS
from farfield_api._access import Access, Caller, NotFoundError
from farfield_api._revisions import add_upload
from farfield_store._blobs import Staged
from farfield_store._errors import ConflictError
from farfield_store._jobs import lock_subject
from farfield_store._pacs import linked_patient_id
from farfield_store._tables import Subject, Upload, now
from farfield_store._tables._inbox import InboxItem, InboxPart

NOUN = "inbox item"


def is_arriving(item: InboxItem) -> bool:
    return item.awaited_until is not None and item.awaited_until > now()


def attach(caller: Caller, item_id: str, subject_id: str) -> Upload:
    """The item goes, with its identity and files, in the transaction that stores the upload."""
    blobs = caller.store.blobs
    with caller.access() as access:
        item = access.owned(InboxItem, item_id, NOUN, "owner")
        subject = _subject_for(access, item, subject_id)
        _require_attachable(access.session, item, subject.id)
        parts = _parts(access.session, item.id)

    def consume(session: Session, upload: Upload) -> None:
        current = session.get(InboxItem, item.id, with_for_update=True)
        if current is None or _parts(session, item.id) != parts:
            raise ConflictError("The item has just changed, or gone. Read the inbox again.")
        _require_attachable(session, current, subject.id)
        session.execute(delete(InboxItem).filter_by(id=item.id))

    with blobs.scratch() as folder:
        file = _converted(caller, item.kind, parts, folder / "converted")
        with caller.access() as access:
            lock_subject(access.session, subject.id)
            twin = select(Upload).filter_by(subject_id=subject.id, kind=item.kind)
            if upload := access.session.scalar(twin.filter_by(sha256=file.sha256).limit(1)):
                consume(access.session, upload)
        if upload is None:
            kind = UPLOADS[item.kind]
            upload, _ = add_upload(
                caller, kind, subject.id, file, kind.options(), consume, reserved=True
            )
    blobs.collect()
    return upload


def _converted(caller: Caller, kind: str, parts: list[tuple[str, int]], target: Path) -> Staged:
    paths = [caller.store.blobs.path(sha256) for sha256, _ in parts]
    if not caller.sandbox.call(convert, kind, paths, target):
        return Staged(paths[0], *parts[0])
    made = Staged.of(target)
    return replace(made, path=target.rename(target.with_name(made.sha256)))


def _parts(session: Session, item_id: uuid.UUID) -> list[tuple[str, int]]:
    parts = select(InboxPart).filter_by(item_id=item_id).order_by(InboxPart.key)
    return [(part.sha256, part.size_bytes) for part in session.scalars(parts)]


def _subject_for(access: Access, item: InboxItem, subject_id: str) -> Subject:
    try:
        subject = access.subject(subject_id)
    except NotFoundError as error:
        raise HTTPException(422, f"subject_id: {error.detail}") from None
    if subject.project_id != item.project_id:
        raise HTTPException(422, "subject_id: That subject is in another project than the item.")
    return subject


def _require_attachable(session: Session, item: InboxItem, subject_id: uuid.UUID) -> None:
    if is_arriving(item):
        raise ConflictError("The series is still arriving. Attach it once its sender has finished.")
    stated, linked = item.identity["patient_id"], linked_patient_id(session, subject_id)
    if stated and linked and stated != linked.strip():
        raise ConflictError(
            "The item's patient ID differs from that of the subject's PACS link. Name the subject "
            "of this patient, or correct the link."
        )
