"""Immutable files named by their SHA-256."""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import exists, func, select
from sqlalchemy.orm import Session

from farfield_store._settings import Settings
from farfield_store._tables import Artifact, Upload


@dataclass(frozen=True)
class Staged:
    """A whole file in a scratch folder."""

    path: Path
    sha256: str
    size_bytes: int

    @classmethod
    def of(cls, path: Path) -> "Staged":
        with path.open("rb") as file:
            return cls(path, hashlib.file_digest(file, "sha256").hexdigest(), file.tell())


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _lock(session: Session, sha256: str) -> None:
    """Keep storing and removing of one blob apart, until the transaction ends."""
    session.execute(select(func.pg_advisory_xact_lock(int(sha256[:15], 16))))


class Blobs:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def path(self, sha256: str) -> Path:
        return self._settings.data_dir / "blobs" / sha256[:2] / sha256

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder on the blobs' volume, removed afterwards."""
        parent = self._settings.folder("scratch")
        with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
            yield Path(folder)

    def keep(self, session: Session, files: Iterable[Staged]) -> None:
        """Move files in, within the transaction that adds the rows which use them."""
        for file in sorted(files, key=lambda file: file.sha256):
            _sync(file.path)
            _lock(session, file.sha256)
            folder = self._settings.folder("blobs", file.sha256[:2])
            # A blob that is there stays untouched: caches know it by its time of change.
            if not self.path(file.sha256).exists():
                file.path.replace(self.path(file.sha256))
                _sync(folder)

    def remove_if_unused(self, session: Session, sha256: str) -> None:
        _lock(session, sha256)
        used = exists().where(Upload.sha256 == sha256) | exists().where(Artifact.sha256 == sha256)
        if not session.scalar(select(used)):
            self.path(sha256).unlink(missing_ok=True)
