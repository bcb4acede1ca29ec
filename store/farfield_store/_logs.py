"""Logs as lines of JSON that name the request and the job, and never a patient.

Our own messages are written with that in mind. Those of libraries and exceptions are not: they
quote URLs, DICOM attributes and rows. Of these only the place in the code is kept.
"""

import json
import logging
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType
from typing import Any

_OURS = (
    "farfield",
    "farfield_api",
    "farfield_cli",
    "farfield_jobs",
    "farfield_pacs",
    "farfield_store",
    "farfield_worker",
)
# These speak of sockets and of the broker, and never of what a request or a job holds.
_TRUSTED = ("uvicorn.error", "celery.worker.consumer.consumer")
_WITHHELD = "A library's message is withheld, since it may name a patient."

_tags: ContextVar[Mapping[str, str]] = ContextVar("tags", default=MappingProxyType({}))


@contextmanager
def tagged(**ids: object) -> Iterator[None]:
    """Put ids, such as `job_id`, on every line of this thread or task. `None` is left out."""
    token = _tags.set({**_tags.get(), **{k: str(v) for k, v in ids.items() if v is not None}})
    try:
        yield
    finally:
        _tags.reset(token)


def current_request_id() -> str | None:
    return _tags.get().get("request_id")


def _name_of(error: BaseException) -> str:
    """The type, with the system's or the database's code."""
    code = getattr(error, "sqlstate", None) or getattr(error, "errno", None)
    return type(error).__name__ + (f" [{code}]" if code else "")


def _causes(error: BaseException) -> list[dict[str, Any]]:
    """An exception and those that led to it, each as its type and its stack."""
    chain = [error]
    for link in chain:
        members = link.exceptions if isinstance(link, BaseExceptionGroup) else ()
        earlier = (*members, link.__cause__ or link.__context__)
        chain.extend(one for one in earlier if one is not None and one not in chain)
    return [{"type": _name_of(link), "stack": _stack(link)} for link in chain]


def _stack(error: BaseException) -> list[str]:
    return [
        f"{frame.f_globals.get('__name__')}:{line} in {frame.f_code.co_name}"
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]


def _ours(record: logging.LogRecord) -> dict[str, Any]:
    """`extra={"fields": {...}}` adds fields. An exception among the arguments is only named."""
    message, *arguments = (
        _name_of(part) if isinstance(part, BaseException) else part
        for part in (record.msg, *(record.args or ()))
    )
    text = str(message) % tuple(arguments) if arguments else str(message)
    return {"message": text, **getattr(record, "fields", {})}


def _content(record: logging.LogRecord) -> dict[str, Any]:
    if record.name.partition(".")[0] in _OURS:
        return _ours(record)
    if record.name in _TRUSTED:
        return {"message": record.getMessage().strip()}
    return {"message": _WITHHELD, "at": f"{record.module}:{record.lineno} in {record.funcName}"}


class _JsonLines(logging.StreamHandler):  # type: ignore[type-arg]
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            **_tags.get(),
            **_content(record),
        }
        if record.exc_info and record.exc_info[1] is not None:
            line["exception"] = _causes(record.exc_info[1])
        return json.dumps(line, default=str)

    def filter(self, record: logging.LogRecord) -> bool:
        """Libraries set their own levels, so the root's does not hold them back."""
        return record.levelno >= logging.WARNING or record.name.partition(".")[0] in _OURS

    def handleError(self, record: logging.LogRecord) -> None:
        """A line that cannot be written is dropped: the default would print its raw text."""


def _log_uncaught(caught: Any) -> None:
    logging.getLogger(__name__).error("An exception was not caught.", exc_info=caught.exc_value)


def log_as_json() -> None:
    """Send all that this process logs, warns of or drops in a thread to standard error."""
    logging.basicConfig(level=logging.WARNING, handlers=[_JsonLines()], force=True)
    for package in _OURS:
        logging.getLogger(package).setLevel(logging.INFO)
    logging.captureWarnings(True)
    threading.excepthook = sys.unraisablehook = _log_uncaught
