"""Zips and gzipped files, unpacked once into the cache.

A member is written under its number, so no name inside an upload ever becomes a path.
"""

import gzip
import hashlib
import re
import struct
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io._decoding import decoding

# Enough to tell every format by: EDF's fixed header is this long, and DICOM's mark is at 128.
_HEAD_BYTES = 256
_CHUNK = 2**20
# Small files may compress as well as they like.
_RATIO_FROM_BYTES = 2**26
# A zip's directory counts as one entry for this many bytes, whatever number it states.
_ENTRY_BYTES = 1024


def read_head(path: Path) -> bytes:
    """Read the first bytes of a file, by which its format is told."""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def is_zip(head: bytes) -> bool:
    return head[:4] in (b"PK\x03\x04", b"PK\x05\x06")


def is_gzip(head: bytes) -> bool:
    return head[:3] == b"\x1f\x8b\x08"


def folder_for(path: Path, cache: Path) -> Path:
    """Return the folder in the cache for what is made from this file's content."""
    status = path.stat()
    folder = cache / "unpacked" / _digest(path, status.st_size, status.st_mtime_ns)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def derived_from(path: Path, cache: Path, name: str) -> Path:
    """Return the path for something made from a file, where it is erased with the upload."""
    if cache in path.parents:
        return path.with_name(f"{path.name}-{name}")
    return folder_for(path, cache) / name


@lru_cache(maxsize=64)
def _digest(path: Path, *version: int) -> str:
    # A stored blob is named by its SHA-256, which spares a job reading all of it.
    if re.fullmatch("[0-9a-f]{64}", path.name):
        return path.name
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_once(target: Path, chunks: Iterable[bytes]) -> Path:
    """Write a file unless it is there. It appears whole or not at all, so writers may race."""
    if not target.exists():
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            with (partial := Path(folder, "partial")).open("wb") as file:
                file.writelines(chunks)
            partial.replace(target)
    return target


def as_fif(path: Path, cache: Path) -> Path:
    """Link the file under a name that MNE accepts, since MNE goes by the extension."""
    target = path.absolute()
    link = cache / "links" / f"{hashlib.sha256(bytes(target)).hexdigest()}.fif"
    link.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(target)
    return link


def _check_growth(unpacked: int, packed: int) -> None:
    _limits.UNPACKED_BYTES.check(unpacked, "The upload unpacks to at least")
    if unpacked > _RATIO_FROM_BYTES:
        ratio = unpacked / max(packed, 1)
        _limits.COMPRESSION_RATIO.check(ratio, "The upload unpacks to", "Send it uncompressed")


def _chunks(source: IO[bytes] | BufferedIOBase) -> Iterator[bytes]:
    while chunk := source.read(_CHUNK):
        yield chunk


def gunzipped(path: Path, cache: Path) -> Path:
    """Return the path of the file's content: unpacked if it is gzipped, and else its own."""
    if not is_gzip(read_head(path)):
        return path

    def content() -> Iterator[bytes]:
        with decoding("gzip file"), path.open("rb") as packed, gzip.open(packed) as source:
            for chunk in _chunks(source):
                _check_growth(source.tell(), packed.tell())
                yield chunk

    return write_once(derived_from(path, cache, "gunzipped"), content())


@dataclass(frozen=True)
class Member:
    name: PurePosixPath
    """In lower case. It may hold the patient's name, so no message shows it."""
    number: int
    entry: zipfile.ZipInfo


class Archive:
    """A zip within the limits on size, whose members are extracted on demand."""

    def __init__(self, path: Path, cache: Path) -> None:
        self._path, self._cache = path, cache
        _check_directory(path)
        with decoding("zip"), zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
        _limits.ZIP_ENTRIES.check(
            len(entries), "The zip has", "Zip only the files of one recording"
        )
        _check_growth(sum(entry.file_size for entry in entries), path.stat().st_size)
        named = (
            Member(PurePosixPath(entry.filename.replace("\\", "/").lower()), number, entry)
            for number, entry in enumerate(entries)
            if entry.file_size
        )
        self.members = [member for member in named if not member.name.name.startswith((".", "~$"))]
        if any(member.entry.flag_bits & 1 for member in self.members):
            raise InputError("The zip is encrypted. Zip the files again without a password.")
        methods = {member.entry.compress_type for member in self.members}
        if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise InputError("The zip is compressed by a rare method. Zip it again with Deflate.")

    @property
    def is_workbook(self) -> bool:
        return any(str(member.name) == "xl/workbook.xml" for member in self.members)

    @cached_property
    def heads(self) -> dict[Member, bytes]:
        """The first bytes of each member's content, gunzipped if need be."""
        heads = {}
        with decoding("zip"), zipfile.ZipFile(self._path) as archive:
            for member in self.members:
                with archive.open(member.entry) as source:
                    heads[member] = source.read(_HEAD_BYTES)
                if is_gzip(heads[member]):
                    with archive.open(member.entry) as source:
                        heads[member] = gzip.GzipFile(fileobj=source).read(_HEAD_BYTES)
        return heads

    def extract(self, member: Member) -> Path:
        return self.extract_all([member])[0]

    def extract_all(self, members: Iterable[Member]) -> list[Path]:
        folder, paths = folder_for(self._path, self._cache), []
        with decoding("zip"), zipfile.ZipFile(self._path) as archive:
            for member in members:
                with archive.open(member.entry) as source:
                    paths.append(write_once(folder / str(member.number), _chunks(source)))
        return paths

    def unpack(self, member: Member) -> Path:
        return gunzipped(self.extract(member), self._cache)

    def companion(self, of: Member, stored_name: str, suffixes: tuple[str, ...]) -> Member | None:
        """Find the file that a header names or, after a renaming, one with the header's stem."""
        wanted = PurePosixPath(stored_name.replace("\\", "/").lower()).name
        beside = [m for m in self.members if m.name.parent == of.name.parent and m != of]
        of_kind = [member for member in beside if member.name.suffix in suffixes]
        alone = sum(member.name.suffix == of.name.suffix for member in beside) == 0
        choices = (
            *(member for member in beside if member.name.name == wanted),
            *(member for member in of_kind if member.name.stem == of.name.stem),
            *(of_kind if alone and len(of_kind) == 1 else ()),
        )
        return choices[0] if choices else None


def choose(members: list[Member], entry: str | None, what: str) -> list[Member]:
    """Keep the members whose names hold `entry`, and refuse if none does."""
    if not members:
        raise InputError(f"The zip holds no {what} in a format that is read here.")
    found = [member for member in members if (entry or "").lower() in str(member.name)]
    if not found:
        raise InputError(f"The zip holds no {what} whose name contains the text given as `entry`.")
    return found


def only(members: list[Member], what: str) -> Member:
    """Return the one member, or ask the user to choose among several."""
    if len(members) > 1:
        raise InputError(
            f"The zip holds {len(members)} {what}. Give a part of one's name as `entry`, such as "
            "run-01, or upload each on its own."
        )
    return members[0]


def _check_directory(path: Path) -> None:
    """Refuse a vast directory from its stated length, before `zipfile` builds all its entries."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2**16 - 128, 0))
        tail = file.read()
    end = tail.rfind(b"PK\x05\x06")
    if end < 0 or len(tail) < end + 22:
        raise InputError("The zip is truncated or damaged. Copy it again.")
    count, length = struct.unpack_from("<HI", tail, end + 10)
    if end >= 76 and tail.startswith(b"PK\x06\x06", end - 76):
        count, length = struct.unpack_from("<QQ", tail, end - 44)
    _limits.ZIP_ENTRIES.check(
        max(count, length // _ENTRY_BYTES), "The zip has", "Zip only the files of one recording"
    )
