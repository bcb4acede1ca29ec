"""The questions that the API puts to a PACS. They run in a child process."""

import re
import time
import unicodedata
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from farfield_pacs._address import Address, PacsError
from farfield_pacs._connect import connect
from farfield_pacs._exchange import Record

if TYPE_CHECKING:
    from farfield_pacs._peer import Peer

MAX_STUDIES = 100

Found = list[tuple[Record, list[Record]]]
"""Studies, each with its series."""


def ask(address: Address, question: Callable[..., Any], *args: Any) -> Any:
    """Put a question to a PACS. Its error is returned, so that the sandbox keeps the message."""
    try:
        with connect(address) as peer:
            return question(peer, *args)
    except PacsError as error:
        return error


def echo(peer: "Peer") -> float:
    """Check that the PACS answers, and return the seconds that it took."""
    began = time.monotonic()
    peer.echo()
    return time.monotonic() - began


def search(peer: "Peer", keys: Record) -> tuple[Found, bool]:
    """The newest studies that match exactly, and whether there are more.

    A PACS may ignore a key or match loosely, so its answers are matched again here.
    """
    for asked in _queries(keys):
        if studies := [study for study in peer.studies(asked) if _matches(study, keys)]:
            break
    studies.sort(key=lambda study: (study["StudyDate"], study["StudyTime"]), reverse=True)
    found = [(study, peer.series(study["StudyInstanceUID"])) for study in studies[:MAX_STUDIES]]
    return found, len(studies) > MAX_STUDIES


def look_up(peer: "Peer", study_uid: str) -> Found:
    return [(study, peer.series(study_uid)) for study in peer.study(study_uid)]


def _queries(keys: Record) -> Iterator[Record]:
    # The stored name may go on with a middle name, a title or another script.
    exact = {k: f"{value}*" if k == "PatientName" else value for k, value in keys.items()}
    yield exact
    # Debian's Orthanc matches nothing that a URL must escape, and some systems drop accents.
    loose = {k: re.sub(r"[^A-Za-z0-9._-]+", "*", value) for k, value in exact.items()}
    if loose != exact and any(value != "*" for value in loose.values()):
        yield loose


def _matches(study: Record, keys: Record) -> bool:
    return bool(study["StudyInstanceUID"]) and all(
        _is_named(study[keyword], value) if keyword == "PatientName" else study[keyword] == value
        for keyword, value in keys.items()
    )


def _is_named(stored: str, asked: str) -> bool:
    """Whether a stored name starts with the components of the one asked for.

    A PACS that answers in Latin-1 drops the letters that this lacks.
    """
    whole = asked.split("=")[0]
    spellings = [_components(whole)]
    if all(latin := _components(whole.encode("latin-1", "ignore").decode("latin-1"))):
        spellings.append(latin)
    scripts = [_components(script) for script in stored.split("=")]
    return any(script[: len(wanted)] == wanted for script in scripts for wanted in spellings)


def _components(name: str) -> list[str]:
    """Without case and accents, which systems enter in different ways."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return [part.strip() for part in plain.split("^")]
