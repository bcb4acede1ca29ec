"""Every error is an RFC 9457 problem document whose `detail` names the cause and the mend."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from sqlalchemy.exc import IntegrityError, NoResultFound, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from farfield_api._pattern import route_pattern
from farfield_jobs._faults import explain
from farfield_store._bucket import StorageDownError
from farfield_store._errors import ConflictError, is_disk_full
from farfield_store._logs import current_request_id
from farfield_store._quotas import JobQuotaError, StorageQuotaError
from farfield_store._sandbox import DiedError, FaultError, OverLimitError, RefusedError

MEDIA_TYPE = "application/problem+json"
_TUS_MISMATCH = 460

log = logging.getLogger(__name__)


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    title = "Checksum Mismatch" if status == _TUS_MISMATCH else HTTPStatus(status).phrase
    body = Problem(title=title, status=status, detail=detail)
    return Response(json.dumps(body.model_dump()), status, headers, MEDIA_TYPE)


def _methods_of(request: Request) -> str:
    """Starlette names only those of the first route that has this path."""
    operations = request.app.openapi()["paths"].get(route_pattern(request.scope), ())
    return ", ".join(operations).upper()


def _answer(request: Request, error: Exception) -> Response:
    match error:
        case HTTPException(status_code=404, detail="Not Found"):
            return problem(404, "There is no such route. /docs lists them.")
        case HTTPException(status_code=405):
            allowed = _methods_of(request) or (error.headers or {}).get("Allow", "GET")
            detail = f"This route takes other methods: {allowed}."
            return problem(405, detail, {"Allow": allowed})
        case HTTPException():
            return problem(error.status_code, error.detail, error.headers)
        case RequestValidationError():
            return problem(422, explain([{**e, "loc": e["loc"][1:]} for e in error.errors()]))
        case RefusedError():
            return problem(413 if error.type_name == "LimitError" else 422, str(error))
        case OverLimitError():
            return problem(
                413,
                f"Reading the file took {error}, which is this server's limit. Check that the "
                "file is sound, or have FARFIELD_MAX_READ_SECONDS or "
                "FARFIELD_MAX_READ_MEMORY_BYTES raised.",
            )
        case StorageQuotaError():
            return problem(413, str(error))
        case JobQuotaError():
            return problem(429, str(error), {"Retry-After": "30"})
        case ConflictError():
            return problem(409, str(error))
        case IntegrityError() | NoResultFound():
            return problem(409, "Something that this request uses was just changed. Try again.")
        case ClientDisconnect():
            return problem(400, "The connection closed before the body was whole.")
        case _ if is_disk_full(error):
            return problem(507, "The server's disk is full. Tell an administrator.")
        case OperationalError() | PoolTimeoutError():
            log.warning("The database does not answer (%s).", type(error).__name__)
            return problem(503, "The database does not answer. Try again.", {"Retry-After": "2"})
        case StorageDownError():
            return problem(503, str(error), {"Retry-After": "5"})
        case DiedError():
            return problem(503, "The process that reads files was killed. Try again.")
    return fault(error)


def fault(error: Exception) -> Response:
    log.error("A request failed.", exc_info=error)
    cause = error if isinstance(error, FaultError) else type(error).__name__
    return problem(
        500,
        f"An internal error occurred ({cause}). The server's log shows where; give an "
        f"administrator the request id {current_request_id()}.",
    )


def answer_errors_as_problems(app: FastAPI) -> None:
    for kind in (
        *(HTTPException, RequestValidationError, ClientDisconnect, ConflictError),
        *(RefusedError, OverLimitError, FaultError, DiedError, StorageDownError),
        *(IntegrityError, NoResultFound, OperationalError, PoolTimeoutError, OSError),
    ):
        app.add_exception_handler(kind, _answer)
