"""What a job's child needs, and what must enter no parameter, provenance, fingerprint or log."""

import uuid
from typing import Any

from sqlalchemy.orm import Session

from farfield_pacs._address import Address
from farfield_store._errors import ConflictError
from farfield_store._pacs import address_fields, contents, link_of, serves
from farfield_store._settings import Settings
from farfield_store._tables import Job, Subject
from farfield_store._tables._pacs import Pacs, PacsLink


def private_facts(session: Session, settings: Settings, job: Job) -> dict[str, Any] | None:
    """`None` for most jobs. One that gets facts is never reused."""
    if not job.kind.startswith("pacs-"):
        return None
    subject, link = session.get_one(Subject, job.subject_id), link_of(session, job.subject_id)
    pacs_id = _named_link(session, job).pacs_id if "link" in job.params else job.params.get("pacs")
    pacs = session.get(Pacs, uuid.UUID(str(pacs_id))) if pacs_id else None
    if pacs_id and not (pacs and serves(pacs, subject.project_id)):
        raise ConflictError("The PACS is no longer registered for this project. Choose another.")
    return {
        "subject_id": str(subject.id),
        "label": subject.label,
        "link": link and contents(link),
        "address": pacs and Address(**address_fields(pacs, settings)),
        "is_links_archive": bool(link and pacs and link.pacs_id == pacs.id),
    }


def keep_private(session: Session, job: Job, uploads: list[dict[str, Any]]) -> None:
    """Store what a job learned about its new uploads that only the subject's link may hold."""
    for new in uploads:
        if new["images"]:
            link = _named_link(session, job)
            link.anatomy_id, link.images = new["id"], new["images"]


def _named_link(session: Session, job: Job) -> PacsLink:
    link = session.get(PacsLink, uuid.UUID(job.params["link"]), with_for_update=True)
    if link is None:
        raise ConflictError("The link was deleted, so nothing was kept. Link the subject again.")
    return link
