"""Read the rows of a PACS, and of a subject's link to a study."""

import uuid
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from farfield_store._settings import Settings
from farfield_store._tables._pacs import Pacs, PacsLink


def address_fields(pacs: Pacs, settings: Settings) -> dict[str, Any]:
    """The fields of a `farfield_pacs._address.Address`. They hold credentials."""
    return {
        "name": pacs.name,
        **{name: value for name, value in pacs.options.items() if name != "project_ids"},
        **pacs.credentials,
        "own_ae_title": settings.ae_title,
        "timeout_s": settings.pacs_timeout_seconds,
        "max_bytes": settings.max_upload_bytes,
    }


def serves(pacs: Pacs, project_id: uuid.UUID) -> bool:
    allowed = pacs.options["project_ids"]
    return allowed is None or str(project_id) in allowed


def contents(link: PacsLink) -> dict[str, Any]:
    """The fields of a `farfield_pacs._exchange.Link`."""
    return {"study": link.study, "series_uid": link.series_uid, "images": link.images}


def link_of(session: Session, subject_id: uuid.UUID) -> PacsLink | None:
    return session.scalar(select(PacsLink).filter_by(subject_id=subject_id))


def linked_patient_id(session: Session, subject_id: uuid.UUID) -> str | None:
    """To compare with. It must not be shown, logged or stored."""
    link = link_of(session, subject_id)
    return link.study["PatientID"] if link else None
