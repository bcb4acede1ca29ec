"""One caller's association with the listener. What it sends is parsed only in the sandbox."""

import logging
import uuid
from datetime import timedelta
from pathlib import Path
from typing import Any

from pydicom import Dataset
from pynetdicom import evt
from pynetdicom.dsutils import encode_file_meta
from pynetdicom.pdu_primitives import A_RELEASE
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from farfield.io._limits import DICOM_OBJECT_BYTES
from farfield.io.uploads._inbox import examine_dicom
from farfield_api._inbox._callers import plain_address
from farfield_api._inbox._filing import file_in_inbox
from farfield_store._blobs import Staged
from farfield_store._errors import ConflictError, is_disk_full
from farfield_store._sandbox import OverLimitError, RefusedError, Sandbox
from farfield_store._store import Store
from farfield_store._tables import now
from farfield_store._tables._audit import AuditEntry
from farfield_store._tables._inbox import DicomCaller, InboxItem

PATIENCE_S = 60
"""How long a caller may be silent."""

_SUCCESS, _NOT_AUTHORIZED, _OUT_OF_RESOURCES, _CANNOT_UNDERSTAND = 0, 0x0124, 0xA700, 0xC000
# A result, its source and the reason (DICOM PS3.8, 9.3.4).
_UNKNOWN_CALLING_TITLE, _UNKNOWN_CALLED_TITLE, _TRY_LATER = (1, 1, 3), (1, 1, 7), (2, 3, 1)
_ENVELOPE_BYTES = 2**20
_COMMENT_LENGTH = 64

log = logging.getLogger(__name__)


class _UnknownCallerError(Exception):
    """The caller is not registered, or no longer."""


class Association:
    """Made as a connection opens, and kept by the handlers that it binds."""

    def __init__(self, opened: evt.Event, store: Store, sandbox: Sandbox) -> None:
        self._store, self._sandbox = store, sandbox
        self._address = plain_address(opened.assoc.requestor.address)
        self._title = ""
        self._items: set[uuid.UUID] = set()
        self._unanswered_bytes = 0
        # pynetdicom gathers a message of any length in memory, so its reading is metered.
        wire: Any = opened.assoc.dul.socket
        self._receive, wire.recv = wire.recv, self._receive_within_limit
        opened.assoc.bind(evt.EVT_REQUESTED, self._admit)
        opened.assoc.bind(evt.EVT_C_STORE, self._answer)
        opened.assoc.bind(evt.EVT_ACSE_RECV, self._note_release)

    def _receive_within_limit(self, count: int) -> bytearray:
        self._unanswered_bytes += count
        if self._unanswered_bytes > 1.01 * DICOM_OBJECT_BYTES.value + _ENVELOPE_BYTES:
            self._log(f"The object is larger than {DICOM_OBJECT_BYTES.variable} allows.")
            raise ConnectionAbortedError
        return self._receive(count)

    def _log(self, reason: str) -> None:
        log.warning("Refused DICOM from %r at %s: %s", self._title, self._address, reason)

    def _project(self, session: Session) -> uuid.UUID:
        known = select(DicomCaller.project_id).filter_by(address=self._address)
        if project_id := session.scalar(known.filter_by(ae_title=self._title)):
            return project_id
        raise _UnknownCallerError("No caller has this AE title and address.")

    def _admit(self, event: evt.Event) -> None:
        request: Any = event.assoc.requestor.primitive
        self._title, own_title = request.calling_ae_title.strip(), self._store.settings.ae_title
        try:
            with self._store.transaction() as session:
                self._project(session)
            if request.called_ae_title.strip() == own_title:
                return
            rejection, reason = _UNKNOWN_CALLED_TITLE, f"It did not call {own_title!r}."
        except _UnknownCallerError as error:
            rejection, reason = _UNKNOWN_CALLING_TITLE, str(error)
        # pynetdicom would accept the association if this handler raised.
        except Exception as error:
            rejection, reason = _TRY_LATER, _refusal(error)[1]
        self._log(reason)
        event.assoc.acse.send_reject(*rejection)
        event.assoc.kill()

    def _answer(self, event: evt.Event) -> Dataset:
        self._unanswered_bytes = 0
        answer = Dataset()
        try:
            with self._store.blobs.scratch() as folder:
                self._keep(_written(event, folder / "object"))
            answer.Status = _SUCCESS
        except Exception as error:
            answer.Status, reason = _refusal(error)
            answer.ErrorComment = reason.encode("ascii", "replace").decode()[:_COMMENT_LENGTH]
            self._log(reason)
        return answer

    def _keep(self, file: Staged) -> None:
        """Returns once the file is synced and its row is committed."""
        store = self._store
        examined = self._sandbox.call(examine_dicom, file.path, file.path.with_name("cache"))
        is_series = examined.kind == "anatomy"
        with store.blobs.sending([file]), store.transaction() as session:
            until = now() + timedelta(seconds=PATIENCE_S) if is_series else None
            project_id = self._project(session)
            item = file_in_inbox(session, store, project_id, file, examined, self._title, until)
            if item.id not in self._items:
                session.add(self._audit_entry(item))
        self._items.add(item.id)

    def _audit_entry(self, item: InboxItem) -> AuditEntry:
        return AuditEntry(
            action="receive",
            resource="inbox_item",
            resource_id=item.id,
            project_id=item.project_id,
            address=self._address,
            details={"ae_title": self._title},
        )

    def _note_release(self, event: Any) -> None:
        """Before the release is answered, so that its series can be attached at once."""
        if isinstance(event.primitive, A_RELEASE) and self._items:
            with self._store.transaction() as session:
                sent = update(InboxItem).where(InboxItem.id.in_(self._items))
                session.execute(sent.values(awaited_until=None))


def _written(event: evt.Event, path: Path) -> Staged:
    request: Any = event.request
    with path.open("wb") as file:
        file.write(bytes(128) + b"DICM" + encode_file_meta(event.file_meta))
        file.write(request.DataSet.getbuffer())
    return Staged.of(path)


def _refusal(error: Exception) -> tuple[int, str]:
    """A C-STORE status, and a reason that quotes nothing of the object."""
    match error:
        case _UnknownCallerError():
            return _NOT_AUTHORIZED, str(error)
        case RefusedError() if error.type_name != "LimitError":
            return _CANNOT_UNDERSTAND, str(error)
        case RefusedError() | ConflictError():
            return _OUT_OF_RESOURCES, str(error)
        case OverLimitError():
            return _OUT_OF_RESOURCES, f"Reading the object took {error}."
    cause = "the disk is full" if is_disk_full(error) else type(error).__name__
    return _OUT_OF_RESOURCES, f"It cannot be stored now ({cause}). Send it again."
