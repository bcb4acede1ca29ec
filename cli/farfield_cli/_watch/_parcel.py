"""An export as the one body that is sent."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from farfield_cli._packing import write_zip
from farfield_cli._watch._exports import ChangedError, Export

_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class Parcel:
    export: Export
    path: Path
    sha256: str
    size: int

    def blocks(self) -> Iterator[bytes]:
        """The last block is held back if the export has changed, so the server keeps nothing."""
        with self.path.open("rb") as file:
            for start in range(0, self.size, _BLOCK_BYTES):
                block = file.read(_BLOCK_BYTES)
                if len(block) != min(_BLOCK_BYTES, self.size - start):
                    raise ChangedError
                if start + len(block) == self.size:
                    self.export.require_unchanged()
                yield block


@contextmanager
def packed(export: Export, scratch: Path) -> Iterator[Parcel]:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        is_split = len(export.files) > 1
        path = _zipped(export, Path(folder, "parts")) if is_split else export.files[0].path
        with path.open("rb") as file:
            sha256, size = hashlib.file_digest(file, "sha256").hexdigest(), file.tell()
        export.require_unchanged()
        yield Parcel(export, path, sha256, size)


def _zipped(export: Export, path: Path) -> Path:
    """Without the parts' names and times, so that one recording always has one hash."""
    return write_zip({f"{n}.fif": part.path for n, part in enumerate(export.files)}, path)
