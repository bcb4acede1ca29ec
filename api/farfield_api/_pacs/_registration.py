"""What an administrator states about a PACS."""

import ipaddress
import re
import ssl
import uuid
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from farfield._types import Given
from farfield_api._validation import Name
from farfield_pacs._address import Protocol, tls_context
from farfield_store._settings._pacs import AeTitle

_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", re.ASCII)


def _host(text: str) -> str:
    if not _HOST_NAME.fullmatch(text):
        try:
            ipaddress.IPv6Address(text)
        except ValueError:
            raise ValueError(
                "must be a host name or an IP address, without scheme or port"
            ) from None
    return text


_Host = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=253), AfterValidator(_host)
]
_Path = Annotated[str, StringConstraints(max_length=500, pattern=r"^/[A-Za-z0-9._~/@:+-]*$")]
_Pem = Annotated[str, StringConstraints(min_length=1, max_length=100_000)]
_Secret = Annotated[str, StringConstraints(min_length=1, max_length=8000)]


class Options(Given):
    host: _Host
    port: int = Field(ge=1, le=65535, strict=True)
    protocol: Protocol = "dimse"
    ae_title: AeTitle | None = None
    """The PACS's own. DIMSE needs it."""
    path: _Path | None = None
    """Of the DICOMweb service; `/dicom-web` by default."""
    tls: bool = False
    """The PACS's certificate is always verified."""
    ca_certificate: _Pem | None = None
    """The authority to trust instead of the system's, as PEM text."""
    client_certificate: _Pem | None = None
    """Farfield's own, as PEM text, if the PACS asks for one."""
    username: Name | None = None
    """For DICOMweb's basic authentication."""
    project_ids: list[uuid.UUID] | None = Field(None, max_length=1000)
    """The projects that may use it. By default all, and any user can create a project."""


class Credentials(Given):
    client_key: _Pem | None = None
    """The unencrypted key of `client_certificate`. It is never shown again."""
    password: _Secret | None = None
    """Of `username`. It is never shown again."""
    token: _Secret | None = None
    """A bearer token for DICOMweb. It is never shown again."""


class NewPacs(Credentials, Options):
    name: Name

    @model_validator(mode="after")
    def _fits_the_protocol(self) -> Self:
        if self.protocol == "dimse" and self.ae_title is None:
            raise ValueError("ae_title is required, unless protocol is 'dicomweb'")
        if self.protocol == "dimse":
            self._refuse(("path", "username", "password", "token"), "protocol 'dicomweb'")
        if self.token and self.username:
            raise ValueError("give either token, or username and password")
        if self.token and not re.fullmatch("[!-~]+", self.token):
            raise ValueError("token must be printable ASCII without spaces")
        if not self.username:
            self._refuse(("password",), "username")
        return self

    @model_validator(mode="after")
    def _certificates_load(self) -> Self:
        if not self.tls:
            self._refuse(("ca_certificate", "client_certificate", "client_key"), "tls")
            return self
        if bool(self.client_certificate) != bool(self.client_key):
            raise ValueError("client_certificate and client_key go together")
        try:
            tls_context(self.ca_certificate, self.client_certificate, self.client_key)
        except (ssl.SSLError, ValueError, TypeError):
            raise ValueError(
                "ca_certificate and client_certificate must be PEM text, and client_key the "
                "matching, unencrypted key"
            ) from None
        return self

    def _refuse(self, fields: tuple[str, ...], needed: str) -> None:
        for name in fields:
            if getattr(self, name) is not None:
                raise ValueError(f"{name} needs {needed}")
