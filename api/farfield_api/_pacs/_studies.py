"""Find a patient's studies. The identity travels in bodies, never in a URL."""

import contextlib
import datetime
import re
from typing import Annotated, Any, Self

from fastapi import APIRouter, Response
from pydantic import AfterValidator, StringConstraints, model_validator

from farfield._types import Given
from farfield_api._access import Caller
from farfield_api._pacs._asking import FAILS, ask
from farfield_api._pacs._choice import choose
from farfield_api._paging import Shown
from farfield_api._validation import Name
from farfield_pacs import _search
from farfield_pacs._address import Address
from farfield_pacs._exchange import Record
from farfield_store._pacs import address_fields

router = APIRouter(prefix="/v1")

UNCACHED = {"Cache-Control": "no-store"}


def _exact(text: str) -> str:
    if re.search(r"[*?\\\x00-\x1f]", text):
        raise ValueError("must be exact, without the wildcards * and ?, or a backslash")
    return text


Exact = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=64),
    AfterValidator(_exact),
]


class Search(Given):
    pacs: Name | None = None
    """The id or name of a registered PACS. By default that of the link, or else the only one."""
    patient_id: Exact | None = None
    accession_number: Exact | None = None
    patient_name: Exact | None = None
    """`Family^Given`, or the family name alone together with `birth_date`."""
    birth_date: datetime.date | None = None

    @model_validator(mode="after")
    def _names_one_patient(self) -> Self:
        family, given, *_ = (part.strip() for part in f"{self.patient_name or ''}^".split("^"))
        if not (
            self.patient_id or self.accession_number or (family and (given or self.birth_date))
        ):
            raise ValueError(
                "give patient_id, or accession_number, or patient_name as Family^Given, or the "
                "family name and birth_date"
            )
        return self

    def as_record(self) -> Record:
        keys = {
            "PatientID": self.patient_id,
            "AccessionNumber": self.accession_number,
            "PatientName": self.patient_name and self.patient_name.rstrip("^"),
            "PatientBirthDate": self.birth_date and self.birth_date.isoformat().replace("-", ""),
        }
        return {keyword: value for keyword, value in keys.items() if value}


class Study(Shown):
    patient_id: str
    patient_name: str
    birth_date: datetime.date | None
    sex: str
    study_uid: str
    study_date: datetime.date | None
    description: str
    accession_number: str


class Series(Shown):
    series_uid: str
    modality: str
    number: int | None
    description: str
    n_instances: int | None


class FoundStudy(Study):
    series: list[Series]


class Studies(Shown):
    pacs_id: str
    studies: list[FoundStudy]
    """Newest first."""
    truncated: bool
    """Whether older ones were left out."""


def _date(text: str) -> datetime.date | None:
    with contextlib.suppress(ValueError):
        return datetime.date.fromisoformat(text.replace(".", ""))
    return None


def _number(text: str) -> int | None:
    return int(text) if text.isdecimal() else None


def study_fields(study: Record) -> dict[str, Any]:
    return {
        "patient_id": study["PatientID"],
        "patient_name": study["PatientName"],
        "birth_date": _date(study["PatientBirthDate"]),
        "sex": study["PatientSex"],
        "study_uid": study["StudyInstanceUID"],
        "study_date": _date(study["StudyDate"]),
        "description": study["StudyDescription"],
        "accession_number": study["AccessionNumber"],
    }


def _series(records: list[Record]) -> list[Series]:
    shown = [
        Series(
            series_uid=series["SeriesInstanceUID"],
            modality=series["Modality"],
            number=_number(series["SeriesNumber"]),
            description=series["SeriesDescription"],
            n_instances=_number(series["NumberOfSeriesRelatedInstances"]),
        )
        for series in records
    ]
    return sorted(shown, key=lambda series: series.number or 0)


@router.post("/subjects/{id}/pacs-search", responses=FAILS)
def search_pacs(id: str, body: Search, caller: Caller, response: Response) -> Studies:
    """Owners only. Every given field must match. The audit trail notes the search, but neither
    its terms nor its answer."""
    with caller.access() as access:
        subject = access.subject(id, "owner")
        pacs = choose(access, subject, body.pacs, "pacs")
        access.record("search", subject, pacs_id=pacs.id)
        address = Address(**address_fields(pacs, caller.store.settings))
    found, truncated = ask(caller, address, _search.search, body.as_record())
    response.headers.update(UNCACHED)
    studies = [FoundStudy(**study_fields(study), series=_series(series)) for study, series in found]
    return Studies(pacs_id=str(pacs.id), studies=studies, truncated=truncated)
