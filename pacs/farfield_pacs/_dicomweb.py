"""A PACS that speaks DICOMweb: QIDO-RS, WADO-RS and STOW-RS."""

import ssl
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import requests
from dicomweb_client import DICOMwebClient
from pydicom import Dataset
from pydicom.errors import InvalidDicomError
from pydicom.uid import ExplicitVRLittleEndian
from requests.adapters import HTTPAdapter

from farfield_pacs._address import Address
from farfield_pacs._exchange import Record
from farfield_pacs._peer import MAX_MATCHES, Peer, refusal

# The client would send anything larger in chunks, which not every server takes.
_CHUNK_BYTES = 64 * 2**20
_NO_STUDY = "2.25.0"
_REFUSED = (400, 409, 413, 415, 422)
_MENDS = {
    401: "Check the `username` and `password`, or the `token`, that it is registered with.",
    403: "Have it allow this to the account that it is registered with.",
    404: "Check the `path` that it is registered with.",
}


class _Adapter(HTTPAdapter):
    """Verifies with the registered certificates only, and lets no redirect be followed."""

    def __init__(self, context: ssl.SSLContext | None) -> None:
        self._context = context
        super().__init__()

    def init_poolmanager(self, *args: Any, **options: Any) -> None:
        super().init_poolmanager(*args, **options, ssl_context=self._context)

    def cert_verify(self, conn: Any, url: Any, verify: Any, cert: Any) -> None:
        """requests would add its own authorities to the context here."""

    def send(self, request: Any, *args: Any, **options: Any) -> requests.Response:
        # The client's own header lacks the port.
        request.headers.pop("Host", None)
        # A wildcard needs no escape, and not every server would undo one.
        request.url = request.url.replace("%2A", "*")
        response = super().send(request, *args, **options)
        if response.status_code == 206 or 300 <= response.status_code < 400:
            raise requests.HTTPError(response=response)
        # The client would pass over an answer to STOW-RS whose type has a parameter.
        if "json" in (media_type := response.headers.get("Content-Type", "").split(";")[0]):
            response.headers["Content-Type"] = media_type.strip()
        return response


class WebPeer(Peer):
    """It builds every URL from the registered address, and follows none that the PACS gives."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._session = requests.Session()
        self._session.trust_env = False
        self._session.headers["Accept"] = "application/dicom+json"
        host = f"[{address.host}]" if ":" in address.host else address.host
        scheme = "https" if address.tls else "http"
        self._session.mount(f"{scheme}://", _Adapter(address.context() if address.tls else None))
        if address.username:
            self._session.auth = (address.username.encode(), (address.password or "").encode())  # type: ignore[assignment]
        if address.token:
            self._session.headers["Authorization"] = f"Bearer {address.token}"
        self._client = DICOMwebClient(
            f"{scheme}://{host}:{address.port}{(address.path or '').rstrip('/')}",
            self._session,
            chunk_size=_CHUNK_BYTES,
            permissive_uid=True,
            timeout=(address.connect_timeout_s, address.timeout_s),
        )
        self._client.set_http_retry_params(retry=False)

    def close(self) -> None:
        self._session.close()

    def echo(self) -> None:
        self.study(_NO_STUDY)

    def store(self, instance: Dataset) -> str | None:
        with self._explained("STOW-RS"):
            try:
                answer = self._client.store_instances([instance])
            except requests.HTTPError as error:
                if error.response is None or error.response.status_code not in _REFUSED:
                    raise
                return _why_refused(error.response)
            if failed := answer.get("FailedSOPSequence"):
                return _reason(failed[0])
            # A full Orthanc answers 200, and lists the instance neither as stored nor as failed.
            if answer and not answer.get("ReferencedSOPSequence"):
                return "it did not list the object as stored"
            return None

    def _find(self, level: str, keys: Record) -> list[Dataset]:
        given = {keyword: value for keyword, value in keys.items() if value}
        asked: dict[str, Any] = {"limit": MAX_MATCHES, "fields": list(keys)}
        with self._explained("QIDO-RS"):
            if level == "STUDY":
                found = self._client.search_for_studies(search_filters=given, **asked)
            else:
                found = self._client.search_for_series(given["StudyInstanceUID"], **asked)
            return [Dataset.from_json(match) for match in found[:MAX_MATCHES]]

    def _get(
        self,
        study_uid: str,
        series_uid: str,
        formats: Mapping[str, Iterable[str]],
        keep: Callable[[Dataset], None],
    ) -> None:
        for instance in self._instances(study_uid, series_uid):
            keep(instance)

    def _instances(self, study_uid: str, series_uid: str) -> Iterator[Dataset]:
        """In the one transfer syntax that every server must offer."""
        with self._explained("WADO-RS"):
            wanted = (("application/dicom", ExplicitVRLittleEndian),)
            yield from self._client.iter_series(study_uid, series_uid, wanted)

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        """The libraries' own messages hold the URL, and with it the identity."""
        try:
            yield
        except requests.HTTPError as error:
            status = error.response.status_code if error.response is not None else 0
            mend = _MENDS.get(status, "Try again, and see its log if this goes on.")
            if 300 <= status < 400:
                mend = "A redirect is never followed. Register the address that it leads to."
            raise self.address.error(f"answered {verb} with HTTP {status}. {mend}") from None
        except (InvalidDicomError, ValueError, TypeError, KeyError, AttributeError):
            raise self.address.error(
                f"gave an answer to {verb} that is not DICOMweb. {_MENDS[404]}"
            ) from None
        except OSError as error:
            raise self.address.unreachable(error) from None


def _reason(failure: Dataset) -> str | None:
    return refusal(failure.get("FailureReason") or 0x0110)


def _why_refused(response: requests.Response) -> str | None:
    try:
        return _reason(Dataset.from_json(response.json()).FailedSOPSequence[0])
    except (ValueError, TypeError, LookupError, AttributeError):
        return f"HTTP {response.status_code}"
