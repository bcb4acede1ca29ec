"""DICOM files of any class. Their headers hold identity, which no message may quote."""

import logging
import warnings
from pathlib import Path
from typing import Any

import pydicom
from pydicom import Dataset, uid
from pydicom.filereader import read_partial
from pydicom.multival import MultiValue
from pydicom.pixels import get_decoder
from pydicom.tag import Tag

from farfield.io import _limits
from farfield.io._decoding import decoding

PLAIN_SYNTAXES = (uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian)
_LOSSLESS_SYNTAXES = (
    uid.ExplicitVRBigEndian,
    uid.RLELossless,
    uid.JPEGLosslessSV1,
    uid.JPEGLossless,
    uid.JPEGLSLossless,
    uid.JPEG2000Lossless,
)
_LIBRARIES = ("pydicom", "pynetdicom", "highdicom")


def is_dicom(head: bytes) -> bool:
    """Whether a file that starts with these bytes is DICOM.

    Some exports have no preamble, and begin with an early tag of group 2 or 8.
    """
    is_bare = head[:2] in (b"\x02\0", b"\x08\0") and head[3:4] == b"\0" and head[2] <= 0x16
    return head[128:132] == b"DICM" or is_bare


def can_decode(syntax: uid.UID) -> bool:
    try:
        return get_decoder(syntax).is_available
    except NotImplementedError:
        return False


def image_syntaxes() -> list[uid.UID]:
    """List the transfer syntaxes to offer a peer, best first. All are lossless."""
    return [*PLAIN_SYNTAXES, *filter(can_decode, _LOSSLESS_SYNTAXES)]


def silence() -> None:
    """Silence the DICOM libraries, which log and warn with the values of a header."""
    for name in _LIBRARIES:
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.NullHandler()], False
        warnings.filterwarnings("ignore", module=rf"{name}\b")


def read_dataset(path: Path, pixels: bool = True) -> Dataset:
    """Read a DICOM file within the limit on size, with or without its preamble."""
    _limits.DICOM_OBJECT_BYTES.check(path.stat().st_size, "A DICOM object has", "Export less of it")
    with decoding("DICOM file"):
        dataset = pydicom.dcmread(path, stop_before_pixels=not pixels, force=True)
        if "TransferSyntaxUID" not in dataset.file_meta:
            is_implicit = bool(dataset.original_encoding[0])
            dataset.file_meta.TransferSyntaxUID = PLAIN_SYNTAXES[is_implicit]
        return dataset


def class_of(path: Path) -> str | None:
    """Read the SOP class from the file's first attributes alone."""
    last = Tag("SOPClassUID")
    with decoding("DICOM file"), path.open("rb") as file:
        return read_partial(file, lambda tag, *_: tag > last, force=True).get("SOPClassUID")


def values_of(dataset: Dataset, keyword: str) -> list[Any]:
    """List an attribute's values, be there none, one or several."""
    value = dataset.get(keyword)
    if isinstance(value, MultiValue | list):
        return list(value)
    return [] if value is None or value == "" else [value]


def number_of(dataset: Dataset, keyword: str, default: float) -> float:
    """Return an attribute's first value as a number, or `default` if it has none."""
    return float(next(iter(values_of(dataset, keyword)), default))


def first_item(dataset: Dataset, keyword: str) -> Dataset:
    """Return a sequence's first item, or an empty one."""
    return next(iter(dataset.get(keyword) or ()), Dataset())
