"""One request's right to add to a resumable upload.

No lock is held while bytes arrive. A later request takes the right over, and the earlier one finds
that out when it next stores a part. The last part is never stored alone: the offset reaches the
size in the transaction that stores the upload, so after a crash a client simply sends it again.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, Self

from fastapi import HTTPException
from sqlalchemy import Connection, delete, func, select, update
from sqlalchemy.orm import Session

from farfield.io.uploads._uploads import UPLOADS
from farfield_api._access import Caller
from farfield_api._receiving import Sink, mismatch
from farfield_api._resumable._protocol import expiry
from farfield_api._revisions import add_upload
from farfield_api._validation import validated
from farfield_store._blobs import Staged
from farfield_store._errors import ConflictError
from farfield_store._jobs import storable
from farfield_store._sandbox import RefusedError
from farfield_store._tables import Upload
from farfield_store._tables._resumable import Part, Resumable
from farfield_store._volume import DamagedError, blocks_in


def _lock_or_refuse(database: Session | Connection, row: Resumable, function: Any) -> None:
    if not database.scalar(select(function(row.id.int >> 65))):
        detail = "The whole file has arrived and is being inspected. Ask again in a moment."
        raise HTTPException(423, detail, {"Retry-After": "2"})


class Writer:
    def __init__(self, caller: Caller, row: Resumable) -> None:
        self.row = row
        self.blobs = caller.store.blobs
        self._caller = caller
        self._store = caller.store

    @classmethod
    def take_over(cls, caller: Caller, session: Session, row: Resumable, offset: int) -> Self:
        session.refresh(row, with_for_update={"key_share": True})
        if row.error:
            raise HTTPException(422, row.error)
        if offset != row.offset_bytes:
            raise ConflictError(
                f"Upload-Offset is {offset}, but the server holds {row.offset_bytes} bytes. "
                "Go on from there."
            )
        _lock_or_refuse(session, row, func.pg_try_advisory_xact_lock_shared)
        row.writer, row.expires_at = uuid.uuid4(), expiry(caller.store.settings)
        return cls(caller, row)

    @property
    def left_bytes(self) -> int:
        return self.row.length_bytes - self.row.offset_bytes

    def add(self, part: Staged) -> None:
        if part.size_bytes == self.left_bytes:
            self._finish(part)
            return
        place = {"resumable_id": self.row.id, "offset_bytes": self.row.offset_bytes}
        with self.blobs.sending([part]), self._store.transaction() as session:
            self._change(session, offset_bytes=self.row.offset_bytes + part.size_bytes)
            self.blobs.keep(session, [part])
            session.add(Part(sha256=part.sha256, size_bytes=part.size_bytes, **place))

    def _change(self, session: Session, **values: Any) -> None:
        ours = update(Resumable).filter_by(id=self.row.id, writer=self.row.writer)
        query = ours.values(expires_at=expiry(self._store.settings), **values)
        if (changed := session.scalar(query.returning(Resumable))) is None:
            raise ConflictError(
                "Another request has gone on with this upload, or deleted it. Ask for its offset."
            )
        self.row = changed

    def _finish(self, last: Staged) -> None:
        """A fault of the file ends the upload. After any other, the last part can be sent again."""
        with self._inspecting(), self.blobs.scratch() as folder:
            try:
                self._accept(self._joined(last, folder))
            except (RefusedError, DamagedError) as error:
                self._refuse(str(error))
                raise
            except HTTPException as error:
                if error.status_code == 422:
                    self._refuse(error.detail)
                raise
        self.blobs.collect()

    @contextmanager
    def _inspecting(self) -> Iterator[None]:
        """Keeps retries from joining the file again. The lock ends with this API's connection."""
        with self._store.engine.connect() as connection:
            connection.detach()
            _lock_or_refuse(connection, self.row, func.pg_try_advisory_lock)
            connection.commit()
            yield

    def _joined(self, last: Staged, folder: Path) -> Staged:
        parts = select(Part.sha256).filter_by(resumable_id=self.row.id).order_by(Part.offset_bytes)
        same_place = {"id": self.row.id, "offset_bytes": self.row.offset_bytes, "error": None}
        with self._store.transaction() as session:
            # Whoever has the last byte first takes the right back, so that one of several wins.
            session.execute(
                update(Resumable).filter_by(**same_place).values(writer=self.row.writer)
            )
            self._change(session)
            names = session.scalars(parts).all()
        if not names:
            return last
        with Sink(folder) as sink:
            for block in chain(*map(self.blobs.read, names), blocks_in(last.path)):
                sink.write(block)
        return sink.staged()

    def _accept(self, file: Staged) -> None:
        row, kind = self.row, UPLOADS[self.row.kind]
        if row.stated_sha256 and row.stated_sha256 != file.sha256:
            raise mismatch(file.sha256, row.stated_sha256)

        def end(session: Session, upload: Upload) -> None:
            self._end(session, offset_bytes=row.length_bytes, upload_id=upload.id)

        options = validated(kind.options, row.options)
        add_upload(self._caller, kind, row.subject_id, file, options, end, reserved=True)

    def _refuse(self, reason: str) -> None:
        with self._store.transaction() as session:
            self._end(session, error=storable(reason))
        self.blobs.collect()

    def _end(self, session: Session, **outcome: Any) -> None:
        self._change(session, size_bytes=0, **outcome)
        session.execute(delete(Part).filter_by(resumable_id=self.row.id))
