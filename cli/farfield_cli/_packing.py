"""An input as the one file that the readers and the server take: itself, or a zip of its set."""

import hashlib
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path

from farfield._errors import InputError
from farfield.io._local_files import recording_files
from farfield.io.anatomy._file_names import choose

Members = dict[str, Path | str]
"""A file or a text under each name in the zip. A file that needs no zip has the empty name."""

FREESURFER_FOLDERS = ("mri", "surf", "bem")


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
    members: Members = dict(recording_files(path, cache))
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
