"""Which PACS a request means."""

import uuid

from fastapi import HTTPException
from sqlalchemy import select

from farfield._types import Given
from farfield_api._access import Access
from farfield_jobs._pacs_export import ExportParams
from farfield_store._pacs import link_of, serves
from farfield_store._tables import Subject
from farfield_store._tables._pacs import Pacs

_MAX_NAMED = 20


def choose(
    access: Access, subject: Subject, wanted: str | None, field: str, mend: str = ""
) -> Pacs:
    """The PACS of this id or name, or else that of the subject's link, or else the only one."""
    registered = access.session.scalars(select(Pacs).order_by(Pacs.created_at))
    usable = [pacs for pacs in registered if serves(pacs, subject.project_id)]
    if not usable:
        raise HTTPException(
            422, f"No PACS is registered for this project. Ask an administrator for one{mend}."
        )
    if wanted is None and (link := link_of(access.session, subject.id)):
        wanted = str(link.pacs_id)
    found = [pacs for pacs in usable if wanted is None or str(pacs.id) == wanted.lower()]
    found = found or [pacs for pacs in usable if pacs.name == wanted]
    if len(found) == 1:
        return found[0]
    why = "Several PACS could be meant" if found else "This project has no such PACS"
    choices = ", ".join(f"'{pacs.name}' ({pacs.id})" for pacs in (found or usable)[:_MAX_NAMED])
    raise HTTPException(422, f"{field}: {why}. Give the id or name of one of: {choices}.")


def settle(access: Access, subject_id: uuid.UUID, params: Given) -> Given:
    """Pin an export to the id of its PACS, and audit its use of the link."""
    if not isinstance(params, ExportParams):
        return params
    if not params.send:
        return params.model_copy(update={"pacs": None})
    subject = access.session.get_one(Subject, subject_id)
    mend = ", or set `send` to false to only download the objects"
    pacs = choose(access, subject, params.pacs, "params.pacs", mend)
    if (link := link_of(access.session, subject_id)) and link.pacs_id == pacs.id:
        access.record("export", link, pacs_id=pacs.id)
    return params.model_copy(update={"pacs": str(pacs.id)})
