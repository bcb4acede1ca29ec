"""A walk over a FIF file's tags, so that MNE only gets files with sound sizes and links."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from mne.io.constants import FIFF

from farfield._errors import InputError
from farfield.io import _limits

_TAG = struct.Struct(">iIii")
# Of nested blocks, which MNE reads by recursion.
_DEEPEST = 32
_RAW = {FIFF.FIFFB_RAW_DATA, FIFF.FIFFB_CONTINUOUS_DATA, FIFF.FIFFB_IAS_RAW_DATA}
# Only the ending of a stored name is ever shown: the rest may be the patient's name.
_ENDING = re.compile(rb"((raw|meg|i?eeg)?-\d{1,3}|split-\d{1,3}_(raw|meg|i?eeg))\.fif(\.gz)?$")


@dataclass
class Outline:
    """The blocks that a FIF file holds, and its place among the parts of a split recording."""

    path: Path
    blocks: set[int] = field(default_factory=set)
    first_sample: int = 0
    has_previous: bool = False
    has_next: bool = False
    next_ending: str = ""
    event_list: list[tuple[int, int, int]] = field(default_factory=list)

    @property
    def has_samples(self) -> bool:
        return self.is_raw or self.is_evoked

    @property
    def is_raw(self) -> bool:
        return bool(self.blocks & _RAW)

    @property
    def is_evoked(self) -> bool:
        return FIFF.FIFFB_EVOKED in self.blocks


def is_fif(head: bytes) -> bool:
    return head.startswith(struct.pack(">iii", FIFF.FIFF_FILE_ID, FIFF.FIFFT_ID_STRUCT, 20))


def _broken(how: str) -> InputError:
    return InputError(f"The FIF file is {how}. Copy or export it again.")


def _tags(file: BinaryIO, size: int) -> Iterator[tuple[int, int, int]]:
    """Yield each tag's kind, position and length, with the file placed at its data."""
    position, jumps = 0, set()
    while position < size:
        file.seek(position)
        head = file.read(_TAG.size)
        if len(head) < _TAG.size:
            raise _broken("truncated")
        kind, _, length, following = _TAG.unpack(head)
        if length < 0 or position + _TAG.size + length > size:
            raise _broken("truncated, or declares more data than it holds")
        if kind == 0 or following in jumps:
            raise _broken("damaged")
        yield kind, position, length
        if following < 0:
            return
        if following:
            jumps.add(following)
        position = following or position + _TAG.size + length


def outline_fif(path: Path) -> Outline:
    """Walk a FIF file's tags, refuse a damaged one, and note what it holds."""
    outline, depth, role, directory, positions = Outline(path), 0, 0, 0, set()
    with path.open("rb") as file:
        for kind, position, length in _tags(file, path.stat().st_size):
            positions.add(position)
            number = int.from_bytes(file.read(4), "big", signed=True) if length == 4 else 0
            if kind == FIFF.FIFF_BLOCK_START:
                outline.blocks.add(number)
                depth += 1
            elif kind == FIFF.FIFF_BLOCK_END:
                depth, role = depth - 1, 0
            elif kind == FIFF.FIFF_DIR_POINTER:
                directory = number
            elif kind == FIFF.FIFF_NCHAN:
                _limits.CHANNELS.check(number, "The header declares")
            elif kind == FIFF.FIFF_FIRST_SAMPLE:
                outline.first_sample = number
            elif kind == FIFF.FIFF_REF_ROLE:
                role = number
                outline.has_previous |= role == FIFF.FIFFV_ROLE_PREV_FILE
                outline.has_next |= role == FIFF.FIFFV_ROLE_NEXT_FILE
            elif kind == FIFF.FIFF_REF_FILE_NAME and role == FIFF.FIFFV_ROLE_NEXT_FILE:
                ending = _ENDING.search(file.read(min(length, 4096)))
                outline.next_ending = ending[0].decode() if ending else ""
            elif kind == FIFF.FIFF_MNE_EVENT_LIST:
                _limits.EVENTS.check(length // 12, "The file has")
                outline.event_list = list(struct.iter_unpack(">iii", file.read(length // 12 * 12)))
            if depth > _DEEPEST:
                raise _broken("damaged")
        if depth > 0:
            raise _broken("truncated")
        if directory > 0:
            _check_directory(file, directory, positions)
    return outline


def _check_directory(file: BinaryIO, position: int, positions: set[int]) -> None:
    """Refuse a directory that lists a tag which the walk has not checked: MNE trusts it."""
    file.seek(position)
    head = file.read(_TAG.size)
    length = _TAG.unpack(head)[2] if len(head) == _TAG.size else -1
    if not 0 <= length <= 16 * (len(positions) + 16):
        raise _broken("truncated, or its directory is damaged")
    entries = file.read(length)
    listed = {entry[3] for entry in _TAG.iter_unpack(entries[: len(entries) // 16 * 16])}
    if not listed <= positions | {-1, position}:
        raise _broken("damaged in its directory")
