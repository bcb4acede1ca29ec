"""Open files where they lie on the user's disk, with the files beside them that they need."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from zipfile import ZipFile, ZipInfo

from farfield._errors import InputError
from farfield.io._archive import Archive, Member, as_fif, read_head
from farfield.io._open import completed, member_recording, open_recording
from farfield.io._options import RecordingOptions
from farfield.io.anatomy._anatomy import Anatomy, open_anatomy
from farfield.io.anatomy._file_names import choose
from farfield.io.recordings._brainvision import is_brainvision
from farfield.io.recordings._eeglab import is_matlab, read_eeglab
from farfield.io.recordings._fif import read_fif
from farfield.io.recordings._fif_tags import is_fif
from farfield.io.recordings._recording import Recording
from farfield.io.uploads._completeness import check_complete

PathLike = str | os.PathLike[str]

_BRAINVISION = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk",)}
_SUBJECT_FOLDERS = ("mri", "mri/transforms", "surf", "bem", "bem/watershed")
"""Where a FreeSurfer subject keeps what a head model is made of."""


class _Folder(Archive):
    """A header and its side files, shown to the readers as the zip that would be uploaded."""

    def __init__(self, files: Mapping[str, Path], cache: Path) -> None:
        self._cache, self._files = cache, list(files.values())
        self.members = [
            Member(PurePosixPath(name), number, ZipInfo(name)) for number, name in enumerate(files)
        ]
        self.heads = {self.members[0]: read_head(self._files[0])}

    def extract_all(self, members: Iterable[Member]) -> list[Path]:
        return [self._files[member.number] for member in members]


def existing(given: object, role: str, allowed: str = "a path") -> Path:
    """The path of a file or folder. No error shows it, since it may name the patient."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"`{role}` must be {allowed}, not {type(given).__name__}.")
    path = Path(given).expanduser().absolute()
    if not path.exists():
        raise InputError(f"The path given as `{role}` does not exist. Check its spelling.")
    if path.is_dir() and role != "anatomy":
        raise InputError(f"The path given as `{role}` is a folder. Name the file itself.")
    return path


def open_local_recording(path: Path, cache: Path) -> Recording:
    """Like `open_recording`, but data, markers and further parts are sought beside the file."""
    files, options = recording_files(path, cache), RecordingOptions()
    first, *others = files.values()
    if is_fif(read_head(first)) and others:
        parts = [as_fif(part, cache) for part in files.values()]
        return completed(read_fif(parts, partial=False), options)
    if is_brainvision(head := read_head(first)) or is_matlab(head):
        folder = _Folder(files, cache)
        return completed(member_recording(folder, folder.members[0], options, cache), options)
    return open_recording(first, {}, cache)


def recording_files(path: Path, cache: Path) -> dict[str, Path]:
    """A recording and its side files, under names that say nothing of the patient."""
    suffix = path.suffix.lower()
    header = {".eeg": ".vhdr", ".fdt": ".set"}.get(suffix)
    if header and (found := _side_file(path, (header,))):
        path, suffix = found, header
    sides: dict[str, Path | None] = {}
    if suffix == ".vhdr":
        text = path.read_bytes()
        for key, suffixes in _BRAINVISION.items():
            line = re.search(rf"(?im)^{key}\s*=(.*)$".encode(), text)
            named = os.fsdecode(line[1].strip()) if line else ""
            sides[f"0{suffixes[0]}"] = _side_file(path, suffixes, named)
    elif suffix == ".set":
        sides["0.fdt"] = _side_file(path, (".fdt",)) or _named_samples(path, cache)
    elif path.name.lower().endswith((".fif", ".fif.gz")):
        sides = {f"{n}.fif": part for n, part in enumerate(_later_parts(path, cache), 1)}
    return {name: file for name, file in {f"0{suffix}": path, **sides}.items() if file}


def _beside(path: Path, names: list[str]) -> Path | None:
    """The first of these names that a file in the same folder has, in any case."""
    files = {file.name.lower(): file for file in path.parent.iterdir() if file.is_file()}
    exact = {name: path.parent / name for name in names if name and (path.parent / name).is_file()}
    found = (exact.get(name) or files.get(name.lower()) for name in names)
    return next(filter(None, found), None)


def _side_file(header: Path, suffixes: tuple[str, ...], named: str = "") -> Path | None:
    """The header's own stem goes first, since a renamed copy still names the original's data."""
    names = [header.stem + suffix for suffix in suffixes]
    return _beside(header, [*names, named.replace("\\", "/").rpartition("/")[2]])


def _named_samples(dataset: Path, cache: Path) -> Path | None:
    named: list[str] = []
    with suppress(InputError):
        read_eeglab(dataset, cache, named.append, partial=True)
    return _side_file(dataset, (), named[0]) if named else None


def _later_parts(first: Path, cache: Path) -> list[Path]:
    """As far as they are there and whole. The reader says what is missing."""
    parts = [first]
    with suppress(InputError):
        for number in count(1):
            names = sorted(part_names(first.name.lower(), number) - {first.name.lower()})
            if not (check_complete(parts[-1], cache).has_next and (part := _beside(first, names))):
                break
            parts.append(part)
    return parts[1:]


def part_names(first: str, number: int) -> set[str]:
    """As Neuromag, MNE and BIDS call the part that is this far after the first."""
    return {
        re.sub(r"(\.fif(\.gz)?)$", rf"-{number}\1", first),
        re.sub(r"(\.gz)$", rf"-{number}\1", first),
        first.replace("split-01", f"split-{number + 1:02}"),
    }


def open_local_anatomy(path: Path, cache: Path) -> Anatomy:
    """Like `open_anatomy`, but also of a folder, such as a FreeSurfer subject's."""
    if not path.is_dir():
        return open_anatomy(path, {}, cache)
    files = {
        file.relative_to(path).as_posix().lower(): file
        for folder in ("", *_SUBJECT_FOLDERS)
        for file in sorted((path / folder).glob("[!.]*"))
        if file.is_file()
    }
    with TemporaryDirectory() as scratch:
        with ZipFile(bundle := Path(scratch, "anatomy.zip"), "w") as archive:
            for name, _ in choose(list(files)):
                archive.writestr(ZipInfo(name), files[name].read_bytes())
        return open_anatomy(bundle, {}, cache)
