"""Read what one file, or the members of a zip, have to say about an anatomy."""

import gzip
import re
import stat
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import nibabel
import numpy as np
from mne.io.constants import FIFF

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io import _limits
from farfield.io._archive import (
    Archive,
    derived_from,
    gunzipped,
    is_gzip,
    is_zip,
    read_head,
    write_once,
)
from farfield.io._decoding import decoding
from farfield.io._text import decode_file, to_number
from farfield.io.anatomy._file_names import choose
from farfield.io.anatomy._surfaces import (
    FREESURFER_MAGIC,
    LAYERS,
    Surface,
    read_bem,
    read_freesurfer,
    read_gifti,
    read_head_to_surface,
)
from farfield.io.anatomy._volumes import Volume, image_class, read_volume
from farfield.io.dicom._datasets import is_dicom
from farfield.io.dicom._mr import read_series
from farfield.io.recordings._fif_tags import is_fif, outline_fif


@dataclass
class Found:
    """The volumes, surfaces and transforms that an upload holds."""

    volumes: list[Volume] = field(default_factory=list)
    surfaces: list[Surface] = field(default_factory=list)
    scanner_to_mni: Floats | None = None
    head_to_surface: Floats | None = None


def read_files(path: Path, cache: Path, with_image: bool = False) -> Found:
    """Read the parts of an anatomy from one file or a zip.

    `with_image` also reads a T1 that tells an analysis nothing more.
    """
    if not is_zip(read_head(path)):
        return _read_all([(path, None)], cache)
    archive = Archive(path, cache)
    images = {member: None for member in archive.members if is_dicom(archive.heads[member])}
    # A subject's symbolic links only repeat files that it holds under other names.
    members = {
        str(member.name): member
        for member in archive.members
        if member not in images and not stat.S_ISLNK(member.entry.external_attr >> 16)
    }
    found = _read_all(
        [(archive.extract(members[n]), part) for n, part in choose([*members], with_image)], cache
    )
    # Beside volumes or surfaces, DICOM files are what those were made from.
    if images and not found.volumes and not found.surfaces:
        found.volumes.append(_series(path, lambda: archive.extract_all(images), cache))
    return found


def _series(upload: Path, files: Callable[[], list[Path]], cache: Path) -> Volume:
    converted = derived_from(upload, cache, "series")
    if not converted.exists():
        read_series([gunzipped(file, cache) for file in files()]).write_nifti(converted)
    return read_volume(converted, nibabel.Nifti1Image, zipped=True)


def _read_all(files: list[tuple[Path, str | None]], cache: Path) -> Found:
    found = Found()
    with decoding("anatomy"):
        for file, part in files:
            _read_file(file, part, found, cache)
    return found


def _read_file(path: Path, part: str | None, found: Found, cache: Path) -> None:
    zipped = is_gzip(read_head(path))
    with (gzip.open if zipped else open)(path, "rb") as file:
        head = file.read(2048)
        kind = image_class(head)
        known = head.startswith(FREESURFER_MAGIC) or b"<GIFTI" in head or is_fif(head)
        raw = head + file.read(_limits.SURFACE_BYTES.value) if known or part == "talairach" else b""
    _limits.SURFACE_BYTES.check(len(raw), "A surface or transform has at least")
    if kind is not None:
        found.volumes.append(read_volume(path, kind, zipped))
    elif is_dicom(head):
        found.volumes.append(_series(path, lambda: [path], cache))
    elif part == "talairach":
        found.scanner_to_mni = read_talairach(raw)
    elif is_fif(raw):
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            # MNE chooses its reader by the file's name.
            _read_fif(write_once(Path(folder, "named-trans.fif"), [raw]), part, found)
    elif raw:
        surfaces = [read_freesurfer(raw)] if raw.startswith(FREESURFER_MAGIC) else read_gifti(raw)
        role = part if part in ("lh", "rh", *LAYERS) else None
        found.surfaces += [replace(surface, role=role or surface.role) for surface in surfaces]
    elif part is not None:
        raise InputError(f"The zip's file for '{part}' is in no known format. Export it again.")


def _read_fif(path: Path, part: str | None, found: Found) -> None:
    blocks = outline_fif(path).blocks
    if FIFF.FIFFB_BEM_SURF in blocks:
        found.surfaces += read_bem(path)
    elif found.head_to_surface is None and (part == "trans" or FIFF.FIFFB_MEAS not in blocks):
        found.head_to_surface = read_head_to_surface(path)


def read_talairach(raw: bytes) -> Floats:
    """Parse the linear transform of a MINC `.xfm` file, for positions in metres."""
    text = re.sub(r"%.*", "", decode_file(raw, None))
    matrices = re.findall(r"Linear_Transform\s*=([^;]*);", text, re.IGNORECASE)
    numbers = [to_number(word) for word in matrices[0].split()] if len(matrices) == 1 else []
    if len(numbers) == 12 and None not in numbers and "Invert_Flag" not in text:
        affine = np.vstack([np.array(numbers, float).reshape(3, 4), [0, 0, 0, 1]])
        affine[:3, 3] /= 1e3
        if np.abs(affine).max() < 10 and 0.3 < np.linalg.det(affine) < 6:
            return affine
    raise InputError(
        "talairach.xfm does not hold one plausible linear transform of 12 numbers. "
        "Copy it again from the subject's mri/transforms, or leave it out."
    )
