"""A PACS that speaks DIMSE: C-ECHO, C-FIND, C-GET and C-STORE."""

import socket
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, build_context, build_role, evt
from pynetdicom.association import Association
from pynetdicom.presentation import PresentationContext
from pynetdicom.sop_class import (  # type: ignore[attr-defined]
    StudyRootQueryRetrieveInformationModelFind,
    StudyRootQueryRetrieveInformationModelGet,
    Verification,
)

from farfield_pacs._address import Address, PacsError
from farfield_pacs._exchange import Record
from farfield_pacs._peer import MAX_MATCHES, Peer, refusal

_FIND = StudyRootQueryRetrieveInformationModelFind
_GET = StudyRootQueryRetrieveInformationModelGet
_PENDING = (0xFF00, 0xFF01)
_NOT_SUPPORTED, _OUT_OF_RESOURCES = 0x0122, 0xA700


class DimsePeer(Peer):
    """Keeps its association for as long as it is asked for the same service."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._association: Association | None = None
        self._service = ""

    def close(self) -> None:
        if self._association:
            self._association.release()
        self._association = None

    def echo(self) -> None:
        self._require_success(self._offering(Verification, "C-ECHO").send_c_echo(), "C-ECHO")

    def store(self, instance: Dataset) -> str | None:
        association = self._associate(instance.SOPClassUID)
        if association is None:
            return refusal(_NOT_SUPPORTED)
        return refusal(self._status(association.send_c_store(instance), "C-STORE"))

    def _find(self, level: str, keys: Record) -> list[Dataset]:
        association, found = self._offering(_FIND, "C-FIND"), []
        for answer, match in association.send_c_find(_identifier(level, keys), _FIND):
            if self._status(answer, "C-FIND") not in _PENDING:
                self._require_success(answer, "C-FIND")
            elif match is not None:
                found.append(match)
            if len(found) == MAX_MATCHES:
                association.abort()
                break
        return found

    def _get(
        self,
        study_uid: str,
        series_uid: str,
        formats: Mapping[str, Iterable[str]],
        keep: Callable[[Dataset], None],
    ) -> None:
        errors: list[Exception] = []

        def receive(event: evt.Event) -> int:
            # pynetdicom would swallow the error, so it is raised below.
            try:
                instance = event.dataset
                instance.file_meta = event.file_meta
                keep(instance)
            except Exception as error:
                errors.append(error)
                event.assoc.abort()
                # Or it would wait for the next message all the same.
                event.assoc.dimse_timeout = 0
            return _OUT_OF_RESOURCES if errors else 0

        storage = [build_context(kind, syntax) for kind in formats for syntax in formats[kind]]
        association = self._offering(_GET, "C-GET", storage)
        association.bind(evt.EVT_C_STORE, receive)
        keys = {"StudyInstanceUID": study_uid, "SeriesInstanceUID": series_uid}
        *_, (last, _) = association.send_c_get(_identifier("SERIES", keys), _GET)
        if errors:
            raise errors[0]
        if failed := last.get("NumberOfFailedSuboperations"):
            raise self.address.error(
                f"could not send {failed} of the series' images. They must be MR images, which it "
                "can send uncompressed. Try again, or link another series."
            )
        self._require_success(last, "C-GET")

    def _offering(
        self, service: str, verb: str, storage: Sequence[PresentationContext] = ()
    ) -> Association:
        if association := self._associate(service, storage):
            return association
        raise self._not_allowed(f"does not offer {verb}")

    def _associate(
        self, service: str, storage: Sequence[PresentationContext] = ()
    ) -> Association | None:
        """`None` if the PACS answers, but does not offer the service."""
        if not (
            self._association and self._association.is_established and service == self._service
        ):
            self.close()
            self._association, self._service = self._request(service, storage), service
        accepted = {context.abstract_syntax for context in self._association.accepted_contexts}
        return self._association if service in accepted else None

    def _request(self, service: str, storage: Sequence[PresentationContext]) -> Association:
        address, opened = self.address, []
        entity = AE(address.own_ae_title)
        entity.connection_timeout = address.connect_timeout_s
        entity.acse_timeout = entity.dimse_timeout = entity.network_timeout = address.timeout_s
        classes = {context.abstract_syntax for context in storage}
        roles: list[Any] = [build_role(kind, scp_role=True) for kind in classes if kind]

        def on_open(event: evt.Event) -> None:
            opened.append(True)
            # pynetdicom leaves its socket without a timeout, and would wait for ever on a PACS
            # that stops in the middle of a message.
            wrapper: Any = event.assoc.dul.socket
            wrapper.socket.settimeout(address.timeout_s)
            wrapper.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        try:
            association = entity.associate(
                address.host,
                address.port,
                [
                    build_context(service, [ExplicitVRLittleEndian, ImplicitVRLittleEndian]),
                    *storage,
                ],
                address.ae_title or "",
                ext_neg=roles,
                tls_args=(address.context(), address.host) if address.tls else None,
                evt_handlers=[(evt.EVT_CONN_OPEN, on_open)],
            )
        except OSError as error:
            raise address.unreachable(error) from None
        if association.is_rejected:
            raise self._not_allowed("rejected the association")
        if not (association.is_established or association.rejected_contexts):
            raise address.unreachable(None if opened else self._connection_error())
        return association

    def _connection_error(self) -> OSError | None:
        """pynetdicom only logs why it could not connect, so try once more to learn it."""
        address = self.address
        try:
            with socket.create_connection(
                (address.host, address.port), address.connect_timeout_s
            ) as plain:
                if address.tls:
                    address.context().wrap_socket(plain, server_hostname=address.host).close()
        except OSError as error:
            return error
        return None

    def _status(self, answer: Dataset, verb: str) -> int:
        if "Status" not in answer:
            raise self._not_allowed(f"broke off a {verb}, or did not answer it in time")
        return int(answer.Status)

    def _require_success(self, answer: Dataset, verb: str) -> None:
        if status := self._status(answer, verb):
            raise self._not_allowed(f"refused a {verb} with status 0x{status:04X}")

    def _not_allowed(self, what: str) -> PacsError:
        return self.address.error(
            f"{what}. Check that its AE title is '{self.address.ae_title}', and that it allows "
            f"this to the caller '{self.address.own_ae_title}'."
        )


def _identifier(level: str, keys: Record) -> Dataset:
    identifier = Dataset()
    # Older systems know no UTF-8, so it is used only where nothing else will do.
    is_latin = all(ord(letter) < 256 for value in keys.values() for letter in value)
    if not all(value.isascii() for value in keys.values()):
        identifier.SpecificCharacterSet = "ISO_IR 100" if is_latin else "ISO_IR 192"
    identifier.QueryRetrieveLevel = level
    for keyword, value in keys.items():
        setattr(identifier, keyword, value or None)
    return identifier
