"""Store an upload, or a correction to one, once the file has been read with its options."""

import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fastapi import HTTPException
from sqlalchemy import update
from sqlalchemy.orm import Session

from farfield._types import Given
from farfield.io.uploads._uploads import UploadKind
from farfield_api._access import Access, Caller
from farfield_api._query import alternatives
from farfield_api._validation import require_storable, validated
from farfield_store._blobs import Staged
from farfield_store._describe import Describer
from farfield_store._erase import Leftovers, sweep
from farfield_store._errors import ConflictError
from farfield_store._jobs import lock_subject
from farfield_store._quotas import require_room
from farfield_store._sandbox import FaultError
from farfield_store._tables import Revision, Upload


def companion(access: Access, field: str, kind: str, id: str, subject_id: uuid.UUID) -> Upload:
    """Another upload of the same subject, which `field` names."""
    found = access.named(field, kind, id, "viewer")
    if not isinstance(found, Upload) or found.subject_id != subject_id:
        raise HTTPException(422, f"{field}: That upload belongs to another subject.")
    return found


def _companions(caller: Caller, options: Given, subject_id: uuid.UUID) -> dict[str, Any]:
    named = {
        field: member["x-resource"]
        for field, schema in options.model_json_schema(by_alias=False)["properties"].items()
        for member in alternatives(schema)
        if "x-resource" in member and getattr(options, field) is not None
    }
    with caller.access() as access:
        describe = Describer(access.session, caller.store.blobs)
        return {
            kind: describe.file(companion(access, field, kind, getattr(options, field), subject_id))
            for field, kind in named.items()
        }


def _read(caller: Caller, upload: Upload, path: Path, options: Given, number: int) -> Revision:
    companions = _companions(caller, options, upload.subject_id)
    cache = caller.store.settings.cache(upload.subject_id)
    try:
        settled, summary = caller.sandbox.call(
            "inspect", upload.kind, path, options, cache, companions
        )
    except FaultError as error:
        raise HTTPException(
            422,
            f"The file is damaged, or laid out in a way that the reader does not know ({error}). "
            "Export it again, if possible in another format.",
        ) from None
    return Revision(
        upload_id=upload.id,
        revision=number,
        user_id=caller.user.id,
        options=settled,
        summary=summary,
    )


def add_upload(
    caller: Caller,
    kind: UploadKind,
    subject_id: uuid.UUID,
    file: Staged,
    options: Given,
    also: Callable[[Session, Upload], None] = lambda session, upload: None,
    *,
    reserved: bool = False,
) -> tuple[Upload, Revision]:
    """`also` runs in the storing transaction. A `reserved` file already counts in the quota."""
    store = caller.store
    upload = Upload(
        id=uuid.uuid4(),
        subject_id=subject_id,
        kind=kind.name,
        sha256=file.sha256,
        size_bytes=file.size_bytes,
        revision=1,
    )
    try:
        revision = _read(caller, upload, file.path, options, 1)
        with store.blobs.sending([file]), caller.access() as access:
            lock_subject(access.session, subject_id)
            access.subject(str(subject_id), "analyst")
            more_bytes = 0 if reserved else file.size_bytes
            require_room(access.session, store.settings, subject_id, more_bytes)
            store.blobs.keep(access.session, [file])
            access.session.add(upload)
            access.session.flush()
            access.session.add(revision)
            also(access.session, upload)
    except Exception:
        sweep(store, Leftovers(unpacked={(subject_id, file.sha256)}))
        raise
    return upload, revision


def correct_upload(
    caller: Caller, kind: UploadKind, id: str, patch: Mapping[str, Any]
) -> tuple[Upload, Revision]:
    with caller.access() as access:
        upload = access.upload(kind.name, id, "analyst")
        current = access.session.get_one(Revision, (upload.id, upload.revision))
    require_storable(patch)
    # A misspelt name is refused even where its null would remove nothing.
    unknown = dict.fromkeys(patch.keys() - kind.options.model_fields.keys())
    options = validated(kind.options, unknown | _merged(current.options, patch))
    path = caller.store.blobs.local.path(upload.sha256)
    revision = _read(caller, upload, path, options, current.revision + 1)
    with caller.access() as access:
        access.upload(kind.name, id, "analyst")
        unchanged = update(Upload).filter_by(id=upload.id, revision=current.revision)
        moved = access.session.scalar(
            unchanged.values(revision=revision.revision).returning(Upload)
        )
        if moved is None:
            raise ConflictError("The upload was changed meanwhile. Read it, and correct it again.")
        access.session.add(revision)
    return moved, revision


def _merged(stored: Any, patch: Any) -> Any:
    """JSON Merge Patch (RFC 7396): objects merge, null removes, and all else replaces."""
    if not isinstance(patch, Mapping):
        return patch
    merged = dict(stored) if isinstance(stored, Mapping) else {}
    for name, value in patch.items():
        if value is None:
            merged.pop(name, None)
        else:
            merged[name] = _merged(merged.get(name), value)
    return merged
