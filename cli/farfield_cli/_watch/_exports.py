"""Find the exports in a folder that are complete. Nothing in the folder is ever written."""

import os
import re
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from farfield._errors import InputError
from farfield.io._local_files import part_names
from farfield.io.uploads._completeness import Completeness, check_complete
from farfield_cli._watch._journal import digest

_EXPORT = re.compile(r".+\.(edf|bdf|fif|(edf|bdf|fif(-\d+)?)\.gz)", re.IGNORECASE | re.DOTALL)
_TEMPORARY = re.compile(r"^[.~]|\.(tmp|temp|part|partial)(\.|$)", re.IGNORECASE)


class ChangedError(Exception):
    """A file was written to after it was found complete."""


@dataclass(frozen=True)
class File:
    """One version of a file. Its path may name the patient, so it is shown by size and time."""

    path: Path
    size: int
    modified_ns: int
    changed_ns: int
    """Unlike the time of modification, no copier can set this back."""

    @classmethod
    def at(cls, path: Path) -> "File | None":
        with suppress(OSError):
            if stat.S_ISREG((status := path.stat()).st_mode):
                return cls(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        return None

    def __str__(self) -> str:
        modified = datetime.fromtimestamp(self.modified_ns / 1e9)
        return f"The file of {self.size} bytes from {modified:%Y-%m-%d %H:%M:%S}"

    @property
    def key(self) -> str:
        return digest(self.path, self.size, self.modified_ns)


@dataclass(frozen=True)
class Export:
    """One recording: a file, or the parts of a split FIF in order."""

    files: tuple[File, ...]
    name: Path
    """Of the first file, within the watched folder."""

    def __str__(self) -> str:
        return str(self.files[0])

    def require_unchanged(self) -> None:
        if any(File.at(file.path) != file for file in self.files):
            raise ChangedError


@dataclass
class _Sighting:
    since: float = field(default_factory=time.monotonic)
    wholeness: Completeness | None = None
    fault: str = ""


Report = Callable[[File, str], None]


class Folder:
    def __init__(self, root: Path, quiet_s: float, unsure_s: float, scratch: Path) -> None:
        self.root, self.quiet_s = root, quiet_s
        self._unsure_s, self._scratch = max(unsure_s, quiet_s), scratch
        self._sightings: dict[File, _Sighting] = {}
        self.is_readable = True
        """Whether the last look could list the folder and all within it."""

    def complete(self, is_done: Callable[[File], bool], report: Report) -> list[Export]:
        """Look once. `report` is told why a file that has stopped changing must still wait."""
        # Quiet is timed here: a copy keeps the original's time, and a share has its own clock.
        self._sightings = {f: self._sightings.get(f) or _Sighting() for f in self._files()}
        pending = [file for file in self._sightings if not is_done(file)]
        whole = {file: found for file in pending if (found := self._whole(file, report))}
        exports = []
        for file, wholeness in whole.items():
            if wholeness.has_samples and not wholeness.has_previous:
                if parts := _parts(file, whole):
                    exports.append(Export(parts, file.path.relative_to(self.root)))
                else:
                    report(file, "A later part of this split FIF is missing, or not yet whole.")
        used = {file for export in exports for file in export.files}
        for file in whole.keys() - used:
            if whole[file].has_previous and self._quiet_for(file) >= self._unsure_s:
                report(file, "It is a later part of a split FIF whose other parts are not here.")
        return sorted(exports, key=lambda export: export.files[0].modified_ns)

    def _files(self) -> Iterator[File]:
        errors: list[OSError] = []
        for parent, folders, names in os.walk(self.root, onerror=errors.append):
            folders[:] = [name for name in folders if not _TEMPORARY.search(name)]
            for name in names:
                is_export = _EXPORT.fullmatch(name) and not _TEMPORARY.search(name)
                if is_export and (file := File.at(Path(parent, name))):
                    yield file
        self.is_readable = not errors

    def _quiet_for(self, file: File) -> float:
        return time.monotonic() - self._sightings[file].since

    def _whole(self, file: File, report: Report) -> Completeness | None:
        sighting = self._sightings[file]
        if sighting.fault or self._quiet_for(file) < self.quiet_s:
            return None
        try:
            sighting.wholeness = sighting.wholeness or self._judge(file)
        except InputError as error:
            sighting.fault = str(error)
            report(file, sighting.fault)
            return None
        except OSError as error:
            report(file, f"It cannot be read ({error.strerror}).")
            return None
        if sighting.wholeness.is_sure or self._quiet_for(file) >= self._unsure_s:
            return sighting.wholeness
        report(file, f"It may be unfinished, and is sent after {self._unsure_s:g} s unchanged.")
        return None

    def _judge(self, file: File) -> Completeness:
        with tempfile.TemporaryDirectory(dir=self._scratch) as cache:
            return check_complete(file.path, Path(cache))


def _parts(first: File, whole: dict[File, Completeness]) -> tuple[File, ...] | None:
    """By their names, since the name stored in a renamed part may now be another recording's."""
    parts = [first]
    while whole[parts[-1]].has_next:
        names = part_names(first.path.name.lower(), len(parts))
        beside = (file for file in whole if file.path.parent == first.path.parent)
        following = [f for f in beside if f.path.name.lower() in names and whole[f].has_previous]
        if len(following) != 1:
            return None
        parts += following
    return tuple(parts)
