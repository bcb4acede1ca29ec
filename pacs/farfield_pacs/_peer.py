"""What is asked of a PACS, whichever protocol it speaks."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from pydicom import Dataset
from pydicom.multival import MultiValue

from farfield_pacs._address import Address, PacsError
from farfield_pacs._exchange import Record

STUDY = (
    *("PatientID", "IssuerOfPatientID", "PatientName", "PatientBirthDate", "PatientSex"),
    *("StudyInstanceUID", "StudyID", "StudyDate", "StudyTime", "StudyDescription"),
    *("AccessionNumber", "ReferringPhysicianName"),
)
SERIES = (
    *("StudyInstanceUID", "SeriesInstanceUID", "Modality", "SeriesNumber", "SeriesDescription"),
    "NumberOfSeriesRelatedInstances",
)
MAX_MATCHES = 500

_ALREADY_STORED = 0x0111
_REFUSALS = (
    (0x0122, 0xFFFF, "it does not take this class of object"),
    (0x0124, 0xFFFF, "Farfield is not authorized"),
    (0xA700, 0xFF00, "it is out of resources"),
    (0xA900, 0xFF00, "it finds that the object does not match its class"),
    (0xC000, 0xF000, "it cannot understand the object"),
)


class Peer(ABC):
    """Use it only in a child process, whose output is discarded: the libraries log identities."""

    def __init__(self, address: Address) -> None:
        self.address = address

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def echo(self) -> None: ...

    @abstractmethod
    def store(self, instance: Dataset) -> str | None:
        """Why the PACS refused the instance, or `None` if it now holds it."""

    @abstractmethod
    def _find(self, level: str, keys: Record) -> Iterable[Dataset]:
        """Up to `MAX_MATCHES`. An empty key asks for that attribute."""

    @abstractmethod
    def _get(
        self,
        study_uid: str,
        series_uid: str,
        formats: Mapping[str, Iterable[str]],
        keep: Callable[[Dataset], None],
    ) -> None: ...

    def studies(self, keys: Record) -> list[Record]:
        """As the PACS matches them, which may be loosely."""
        found = self._find("STUDY", dict.fromkeys(STUDY, "") | keys)
        return [_record(study, STUDY) for study in found]

    def study(self, uid: str) -> list[Record]:
        """Several, if the PACS files this study under several patients."""
        found = self.studies({"StudyInstanceUID": uid})
        return [study for study in found if study["StudyInstanceUID"] == uid]

    def series(self, study_uid: str) -> list[Record]:
        found = self._find("SERIES", dict.fromkeys(SERIES, "") | {"StudyInstanceUID": study_uid})
        records = [_record(series, SERIES) for series in found]
        return [series for series in records if series["StudyInstanceUID"] in ("", study_uid)]

    def fetch(
        self,
        study_uid: str,
        series_uid: str,
        formats: Mapping[str, Iterable[str]],
        folder: Path,
        inspect: Callable[[Dataset], None],
    ) -> list[Path]:
        """Save a series. `formats` gives the transfer syntaxes of each class that is taken, and
        `inspect` sees each instance first, and stops the transfer by raising."""
        saved: dict[str, Path] = {}
        numbers, size = itertools.count(), 0

        def keep(instance: Dataset) -> None:
            nonlocal size
            inspect(instance)
            path = folder / f"{next(numbers)}.dcm"
            instance.save_as(path, enforce_file_format=True)
            saved[instance.SOPInstanceUID] = path
            if (size := size + path.stat().st_size) > self.address.max_bytes:
                raise PacsError(
                    f"The series is larger than {self.address.max_bytes:,} bytes, which is this "
                    "server's limit. Link a smaller one, or have FARFIELD_MAX_UPLOAD_BYTES raised."
                )

        self._get(study_uid, series_uid, formats, keep)
        return list(saved.values())


def refusal(status: int) -> str | None:
    """The meaning of the status of a storage. A warning, or a duplicate, is no refusal."""
    if status in (0, 1, 0x0107, 0x0116, _ALREADY_STORED) or status >> 12 == 0xB:
        return None
    known = (words for code, mask, words in _REFUSALS if status & mask == code)
    return f"{next(known, 'it failed to process the object')}, status 0x{status:04X}"


def _record(found: Dataset, keywords: Iterable[str]) -> Record:
    def text(value: object) -> str:
        parts = value if isinstance(value, MultiValue) else [] if value is None else [value]
        return " ".join(map(str, parts)).replace("\0", "").strip()

    return {keyword: text(found.get(keyword)) for keyword in keywords}
