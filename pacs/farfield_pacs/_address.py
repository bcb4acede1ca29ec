"""Where a PACS is, and what can go wrong on the way there."""

import socket
import ssl
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

Protocol = Literal["dimse", "dicomweb"]

_CONNECT_S = 10


class PacsError(Exception):
    """Meant for users. It never quotes the PACS, whose words may name the patient."""


@dataclass(frozen=True, kw_only=True)
class Address:
    name: str
    host: str
    port: int
    protocol: Protocol
    ae_title: str | None
    path: str | None
    tls: bool
    ca_certificate: str | None
    client_certificate: str | None
    username: str | None
    client_key: str | None = field(repr=False)
    password: str | None = field(repr=False)
    token: str | None = field(repr=False)
    own_ae_title: str
    timeout_s: float
    max_bytes: int

    @property
    def connect_timeout_s(self) -> float:
        return min(self.timeout_s, _CONNECT_S)

    def context(self) -> ssl.SSLContext:
        return tls_context(self.ca_certificate, self.client_certificate, self.client_key)

    def error(self, predicate: str) -> PacsError:
        return PacsError(f"The PACS '{self.name}' {predicate}")

    def unreachable(self, error: BaseException | None) -> PacsError:
        """Name the cause of a connection that failed or broke."""
        check = "Check that it is running, and the host and port that it is registered with."
        for cause in _causes(error):
            match cause:
                case ssl.SSLCertVerificationError():
                    return self.error(
                        f"has a certificate that is not trusted ({cause.verify_message}). Register "
                        "it with its `ca_certificate`, under a host name that is certified."
                    )
                case ssl.SSLError():
                    return self.error(
                        "could not agree on TLS. Check that its port speaks TLS, and whether it "
                        "needs a `client_certificate`."
                    )
                case socket.gaierror():
                    return self.error(f"cannot be reached: its host name is unknown. {check}")
                case ConnectionRefusedError():
                    return self.error(f"cannot be reached: the connection was refused. {check}")
                case TimeoutError():
                    return self.error(f"did not answer in time. {check}")
        return self.error(
            "cannot be reached: it broke off, or did not answer in time. Check that it is running, "
            "and that its host, port, `protocol`, `tls` and `client_certificate` are right."
        )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def tls_context(authority: str | None, certificate: str | None, key: str | None) -> ssl.SSLContext:
    """From PEM text. It verifies the peer against `authority` alone, or else the system's."""
    context = ssl.create_default_context(cadata=authority)
    if certificate:
        # OpenSSL takes a key only from a file.
        with tempfile.NamedTemporaryFile("w", encoding="utf-8") as chain:
            chain.write(f"{certificate}\n{key}\n")
            chain.flush()
            context.load_cert_chain(chain.name, password=lambda: b"")
    return context
