"""Put a question to a PACS, from a child process and outside any transaction."""

import threading
from collections.abc import Callable
from typing import Any

from fastapi import HTTPException

from farfield_api._access import Caller
from farfield_pacs import _search
from farfield_pacs._address import Address, PacsError

FAILS: dict[int | str, dict[str, Any]] = {
    502: {"description": "The PACS cannot be reached, or refused."}
}
# A PACS that hangs must leave children free to read uploads.
_slots = threading.BoundedSemaphore(2)


def ask(caller: Caller, address: Address, question: Callable[..., Any], *args: Any) -> Any:
    if not _slots.acquire(timeout=address.timeout_s):
        detail = "Other requests are still waiting for a PACS. Try again."
        raise HTTPException(503, detail, {"Retry-After": "5"})
    try:
        answer = caller.sandbox.call(_search.ask, address, question, *args)
    finally:
        _slots.release()
    if isinstance(answer, PacsError):
        raise HTTPException(502, str(answer))
    return answer
