"""The DICOM listener's socket: who may connect, with TLS or without."""

import errno
import logging
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from pydicom import uid
from pynetdicom import AE, evt
from pynetdicom.sop_class import Verification  # type: ignore[attr-defined]
from pynetdicom.transport import ThreadedAssociationServer
from sqlalchemy import exists, select

from farfield.io.dicom._datasets import PLAIN_SYNTAXES, image_syntaxes, silence
from farfield.io.dicom._mr import MR_CLASSES
from farfield_api._inbox._association import PATIENCE_S, Association
from farfield_api._inbox._callers import plain_address
from farfield_store._errors import SetupError
from farfield_store._sandbox import Sandbox
from farfield_store._settings import Settings
from farfield_store._store import Store
from farfield_store._tables._inbox import DicomCaller

# Each holds the object that it is receiving in memory.
_ASSOCIATIONS = 4
_PDU_BYTES = 2**17
_RETRY_S = 2

log = logging.getLogger(__name__)


class _Server(ThreadedAssociationServer):
    """Reads nothing from an unknown address, and lets no slow handshake hold up the others."""

    daemon_threads = True

    def __init__(self, *args: Any, store: Store, tls: ssl.SSLContext | None, **kwargs: Any) -> None:
        self._store, self._tls = store, tls
        super().__init__(*args, **kwargs)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        address = plain_address(client_address[0])
        try:
            with self._store.transaction() as session:
                is_known = session.scalar(select(exists().where(DicomCaller.address == address)))
            if is_known:
                request.settimeout(PATIENCE_S)
                if self._tls:
                    request = self._tls.wrap_socket(request, server_side=True)
                self.finish_request(request, client_address)
                return
            log.warning("Refused DICOM from %s: no caller has this address.", address)
        except Exception as error:
            log.warning("A DICOM connection from %s failed (%s).", address, type(error).__name__)
        self.shutdown_request(request)


def _tls(settings: Settings) -> ssl.SSLContext | None:
    if not (settings.listener_certificate or settings.listener_key or settings.listener_client_ca):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(settings.listener_certificate or "", settings.listener_key, "")
        if settings.listener_client_ca:
            context.load_verify_locations(settings.listener_client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise SetupError(
            f"The DICOM listener cannot use TLS ({error.strerror}). FARFIELD_LISTENER_CERTIFICATE, "
            "FARFIELD_LISTENER_KEY and any FARFIELD_LISTENER_CLIENT_CA must name readable PEM "
            "files, and the key must have no password."
        ) from None
    return context


def _entity(settings: Settings) -> AE:
    entity = AE(settings.ae_title)
    entity.maximum_associations = _ASSOCIATIONS
    entity.maximum_pdu_size = _PDU_BYTES
    entity.network_timeout = PATIENCE_S
    entity.add_supported_context(Verification)
    entity.add_supported_context(
        uid.RoutineScalpElectroencephalogramWaveformStorage, list(PLAIN_SYNTAXES)
    )
    for sop_class in MR_CLASSES:
        entity.add_supported_context(sop_class, list(image_syntaxes()))
    return entity


class _Listener:
    """Of several APIs on one host, one has the port and the others stand by."""

    def __init__(self, store: Store, sandbox: Sandbox, port: int) -> None:
        self._store, self._sandbox = store, sandbox
        self._address = (str(store.settings.listener_host), port)
        self._entity, self._tls = _entity(store.settings), _tls(store.settings)
        self._stopping = threading.Event()
        try:
            self._server = self._bind()
        except OSError as error:
            raise SetupError(
                f"The DICOM listener cannot listen on {self._address[0]}, port {port} "
                f"({error.strerror}). Check FARFIELD_LISTENER_HOST and FARFIELD_LISTENER_PORT."
            ) from None
        if self._server is None:
            log.warning("Port %d is in use. The DICOM listener starts once it is free.", port)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _bind(self) -> _Server | None:
        handlers = [(evt.EVT_CONN_OPEN, Association, [self._store, self._sandbox])]
        try:
            server = self._entity.make_server(
                self._address,
                evt_handlers=cast(Any, handlers),
                server_class=_Server,
                store=self._store,
                tls=self._tls,
            )
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            return None
        server.timeout = 0.2
        server.socket.settimeout(None)  # type: ignore[union-attr]
        log.info("The DICOM listener is on %s, port %d.", *self._address)
        return cast(_Server, server)

    def _serve(self) -> None:
        while not self._stopping.is_set():
            if self._server:
                self._server.handle_request()
            elif not self._stopping.wait(_RETRY_S):
                self._server = self._bind()

    def stop(self) -> None:
        """An object that was not yet answered is the sender's to send again."""
        self._stopping.set()
        self._thread.join()
        if self._server:
            self._server.server_close()
            for association in self._server.active_associations:
                association.dul.socket.close()  # type: ignore[union-attr]


@contextmanager
def listening(store: Store, sandbox: Sandbox) -> Iterator[None]:
    """Take in DICOM objects meanwhile, if a port is set."""
    if store.settings.listener_port is None:
        yield
        return
    silence()
    listener = _Listener(store, sandbox, store.settings.listener_port)
    try:
        yield
    finally:
        listener.stop()
