"""Whether a file that another program is writing is whole, by its own header."""

from dataclasses import dataclass
from pathlib import Path

from farfield._errors import InputError
from farfield.io._archive import gunzipped, read_head
from farfield.io.recordings._edf_header import is_edf, read_header
from farfield.io.recordings._fif_tags import is_fif, outline_fif

_SHORTEST_HEADER = 256


@dataclass(frozen=True)
class Completeness:
    is_sure: bool = True
    """False where a writer that has only paused would leave the same bytes."""
    has_samples: bool = True
    has_previous: bool = False
    has_next: bool = False


def check_complete(path: Path, cache: Path) -> Completeness:
    """Raise `InputError` for a file that is cut short. An unknown format is left to the readers."""
    path = gunzipped(path, cache)
    head = read_head(path)
    if is_fif(head):
        outline = outline_fif(path)
        if not outline.blocks:
            raise InputError("The FIF file ends before its first block.")
        return Completeness(True, outline.has_samples, outline.has_previous, outline.has_next)
    if len(head) < _SHORTEST_HEADER or not any(head):
        raise InputError("The file has no whole header.")
    return _check_edf(path) if is_edf(head) else Completeness()


def _check_edf(path: Path) -> Completeness:
    header = read_header(path, partial=False)
    with path.open("rb") as file:
        file.seek(header.data_offset + (header.n_records - 1) * header.record_bytes)
        # Some copiers set the size first, and then overwrite zeros.
        is_filled = any(file.read(header.record_bytes))
    # Every warning is of a count of records that the file's size does not bear out.
    return Completeness(is_filled and not header.warnings, header.has_samples)
