"""Open files where they lie on the user's disk, with the files beside them that they need."""

import os
import re
from collections.abc import Iterable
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
from farfield.io.recordings._eeglab import is_matlab
from farfield.io.recordings._fif import read_fif
from farfield.io.recordings._fif_tags import is_fif, outline_fif
from farfield.io.recordings._recording import Recording

PathLike = str | os.PathLike[str]

_SUBJECT_FOLDERS = ("mri", "mri/transforms", "surf", "bem", "bem/watershed")
"""Where a FreeSurfer subject keeps what a head model is made of."""


class _Folder(Archive):
    """A header's folder, shown to the readers as the zip that would be uploaded."""

    def __init__(self, header: Path, cache: Path) -> None:
        self._cache = cache
        self._files = [header, *(p for p in sorted(header.parent.iterdir()) if p != header)]
        self.members = [
            Member(PurePosixPath(path.name.lower()), number, ZipInfo(path.name))
            for number, path in enumerate(self._files)
        ]
        self.heads = {self.members[0]: read_head(header)}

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
    head, options = read_head(path), RecordingOptions()
    if is_brainvision(head) or is_matlab(head):
        folder = _Folder(path, cache)
        return completed(member_recording(folder, folder.members[0], options, cache), options)
    if is_fif(head) and outline_fif(path).has_next:
        parts = [as_fif(part, cache) for part in _split_parts(path)]
        return completed(read_fif(parts, partial=False), options)
    return open_recording(path, {}, cache)


def _split_parts(first: Path) -> list[Path]:
    """MNE names the parts `x.fif`, `x-1.fif`, and BIDS `x_split-01_meg.fif`, `x_split-02_…`."""
    pattern, is_bids = re.subn(r"split\\-\d+", r"split-\\d+", re.escape(first.name))
    if not is_bids:
        pattern = rf"{re.escape(first.stem)}(-\d+)?{re.escape(first.suffix)}"
    return [path for path in sorted(first.parent.iterdir()) if re.fullmatch(pattern, path.name)]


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
