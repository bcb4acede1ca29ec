"""Give a job the stored result of an equal one."""

import hashlib
import importlib.util
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sqlalchemy import select
from sqlalchemy.orm import Session

from farfield_jobs._versions import installed_versions
from farfield_store import _jobs
from farfield_store._blobs import Staged
from farfield_store._tables import Artifact, Job

# The packages whose code and data files decide what a job answers.
_SOURCES = ("farfield", "farfield_jobs", "farfield_pacs")

Described = dict[str, Any]
"""A file or a job, as `Describer` gives it."""


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _source_files(package: str) -> dict[str, str]:
    """The hash of each file of a package by its path, without caches and hidden files."""
    spec = importlib.util.find_spec(package)
    assert spec and spec.origin
    folder = Path(spec.origin).parent
    return {
        file.relative_to(folder).as_posix(): hashlib.sha256(file.read_bytes()).hexdigest()
        for file in folder.rglob("*")
        if file.is_file() and file.parent.name != "__pycache__" and not file.name.startswith(".")
    }


@dataclass(frozen=True)
class Software:
    versions: dict[str, str]
    source: str
    """A hash of our own code and data files, which can change under one version number."""

    @classmethod
    def installed(cls) -> Self:
        source = _digest({package: _source_files(package) for package in _SOURCES})
        return cls(installed_versions(), source)


def fingerprint(job: Described, software: Software) -> str:
    """A hash of all that the job can read, except ids and provenance. A blob's name is its hash."""
    known: dict[str, str] = {}

    def content(one: Described) -> str:
        if "path" in one:
            return _digest([one["path"].name, one["options"]])
        if one["id"] not in known:
            earlier = [{k: content(v) for k, v in one[key].items()} for key in ("inputs", "steps")]
            artifacts = {name: path.name for name, path in one["artifacts"].items()}
            known[one["id"]] = _digest(
                [one["kind"], one["params"], earlier, one["result"], artifacts]
            )
        return known[one["id"]]

    return _digest([content(job), software.versions, software.source])


def _job_ids(job: Described, seen: set[str]) -> Iterator[str]:
    if "id" in job and job["id"] not in seen:
        seen.add(job["id"])
        yield job["id"]
        for earlier in (*job["inputs"].values(), *job["steps"].values()):
            yield from _job_ids(earlier, seen)


def _may_share_report(job: Described) -> bool:
    """A report names the job that wrote it and those that it read, so users' jobs write their own.

    A step that reads only uploads is seen through its workflow's report, and need not.
    """
    reads_jobs = job["steps"] or any("id" in given for given in job["inputs"].values())
    return bool(job["provenance"]["workflow_id"]) and not reads_jobs


def _has_report(names: Iterable[str]) -> bool:
    return any(name.endswith(".html") for name in names)


def is_reusable(
    job: Described, result: dict[str, Any], files: Sequence[Staged], uploads: Sequence[object]
) -> bool:
    """Not if it made uploads, or speaks of particular jobs."""
    if uploads or (_has_report(file.path.name for file in files) and not _may_share_report(job)):
        return False
    text = json.dumps(result)
    return not any(id in text for id in _job_ids(job, set()))


def reuse(session: Session, job: Job, described: Described, key: str) -> bool:
    """End a held job with copies of an equal one's rows, if there is one.

    Holding a job locks its subject, so the other cannot be deleted meanwhile.
    """
    equal = select(Job).filter_by(subject_id=job.subject_id, fingerprint=key, state="succeeded")
    twin = session.scalar(equal.order_by(Job.finished_at).limit(1))
    if twin is None or twin.result is None:
        return False
    if _has_report(one.name for one in twin.artifacts) and not _may_share_report(described):
        return False
    session.add_all(
        Artifact(job_id=job.id, name=one.name, sha256=one.sha256, size_bytes=one.size_bytes)
        for one in twin.artifacts
    )
    job.fingerprint = key
    origin = twin.provenance.get("reused_from", str(twin.id))
    job.provenance = job.provenance | {"reused_from": origin}
    _jobs.succeed(session, job, twin.result)
    return True
