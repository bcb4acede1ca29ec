"""An input as the one file that the readers and the server take: itself, or a zip of its set."""

import hashlib
import os
import re
import shutil
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from farfield._errors import InputError
from farfield.io.anatomy._file_names import choose
from farfield.io.recordings._eeglab import read_eeglab
from farfield.io.uploads._completeness import check_complete
from farfield_cli._watch._exports import part_names

Members = dict[str, Path | str]
"""A file or a text under each name in the zip. A file that needs no zip has the empty name."""

FREESURFER_FOLDERS = ("mri", "surf", "bem")
_BRAINVISION = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk",)}


def sha256_of(content: Path | str) -> str:
    if isinstance(content, str):
        return hashlib.sha256(content.encode()).hexdigest()
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_zip(members: Mapping[str, Path | str], path: Path) -> Path:
    """Without the files' times, so that one set of files always has one hash."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as target:
                if isinstance(content, str):
                    target.write(content.encode())
                else:
                    with content.open("rb") as source:
                        shutil.copyfileobj(source, target, 2**20)
    return path


def packed(members: Members, zip_path: Path) -> Path:
    return Path(members[""]) if "" in members else write_zip(members, zip_path)


def without_zip(message: str, members: Members) -> str:
    """The readers speak of a zip, which the user never saw if it was made here."""
    if "" in members:
        return message
    return message.replace("The zip's", "The").replace("The zip", "The input")


def members_of(path: Path, cache: Path) -> Members:
    """What belongs to a path: a header's data, a split FIF's parts, or a folder's files."""
    if path.is_dir():
        return folder_members(files_in(path))
    members = recording_members(path, cache)
    return members if len(members) > 1 else {"": path}


def files_in(folder: Path) -> dict[str, Path]:
    """The files that are not hidden, by their paths within the folder."""
    found = {path.relative_to(folder): path for path in sorted(folder.rglob("*"))}
    return {
        name.as_posix(): path
        for name, path in found.items()
        if path.is_file() and not any(part.startswith(".") for part in name.parts)
    }


def folder_members(files: Mapping[str, Path]) -> Members:
    """Of a FreeSurfer subject, only the few files that are read."""
    if not files:
        raise InputError("The folder holds no files. Check its path.")
    if not any(part in FREESURFER_FOLDERS for name in files for part in name.split("/")[:-1]):
        return dict(files)
    lowered = {name.lower(): path for name, path in files.items()}
    return {name: lowered[name] for name, _ in choose([*lowered], with_image=True)}


def recording_members(path: Path, cache: Path) -> Members:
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
