"""Accept a job: validate it, pin its inputs, plan it, and store it with its steps."""

import logging
import uuid
from typing import Any

from fastapi import HTTPException
from sqlalchemy.orm import Session

from farfield._types import Given
from farfield_api._access import Access, Caller
from farfield_api._choices import choices_of
from farfield_api._idempotency import Keyed
from farfield_api._job_rows import Pin, store_plan
from farfield_api._pacs._choice import settle
from farfield_api._planning import Planned
from farfield_api._validation import validated
from farfield_jobs._kind import JobKind
from farfield_jobs._registry import offered
from farfield_store._describe import Describer
from farfield_store._jobs import STOPPED, lock_subject
from farfield_store._logs import tagged
from farfield_store._quotas import require_job_room
from farfield_store._tables import Job, Upload

log = logging.getLogger(__name__)


def submit(
    caller: Caller,
    name: str,
    inputs: dict[str, Any],
    params: dict[str, Any],
    key: str | None = None,
    reviewed: str | None = None,
) -> uuid.UUID:
    """With the `key` of an earlier, equal submission, return that one's job.

    A choice of components is recorded against the job `reviewed`, or else the input `sources`.
    """
    kinds = offered()
    if (kind := kinds.get(name)) is None:
        raise HTTPException(422, f"kind: must be one of {', '.join(kinds)}; got {name[:80]!r}.")
    roles = {role: id for role, id in validated(kind.inputs, inputs, "inputs") if id is not None}
    settings = validated(kind.params, params, "params")
    keyed = Keyed.of(key, name, inputs, params) if key else None
    with caller.access() as access:
        if keyed and (earlier := keyed.earlier_job(access)):
            return earlier
        found = _resolve(access, kind, roles)
        subject_id = next(iter(found.values())).subject_id
        settings = settle(access, subject_id, settings)
        pins = {role: _pin(access.session, row) for role, row in found.items()}
        describe = Describer(access.session, caller.store.blobs)
        stored = {
            role: describe.file(row) if isinstance(row, Upload) else describe.job(row)
            for role, row in found.items()
        }
    cache = caller.store.settings.cache(subject_id)
    plan: list[Planned] = caller.sandbox.call("plan", name, settings, stored, cache)
    with caller.access() as access:
        if keyed and (earlier := keyed.earlier_job(access)):
            return earlier
        lock_subject(access.session, subject_id)
        # An input may have failed or gone while the job was being checked.
        _resolve(access, kind, roles)
        require_job_room(access.session, caller.store.settings, subject_id)
        job = store_plan(access, subject_id, plan, pins)[0]
        if choices := choices_of(access, reviewed or roles.get("sources"), name, job.params):
            job.provenance = job.provenance | {"choices": choices}
        if keyed:
            job.key_sha256, job.request_sha256 = keyed.key_sha256, keyed.request_sha256
    return announce(caller, job)


def start(caller: Caller, name: str, subject_id: uuid.UUID, params: Given) -> uuid.UUID:
    """Queue a job that has no inputs, for a caller who was admitted to the subject."""
    cache = caller.store.settings.cache(subject_id)
    plan: list[Planned] = caller.sandbox.call("plan", name, params, {}, cache)
    with caller.access() as access:
        lock_subject(access.session, subject_id)
        require_job_room(access.session, caller.store.settings, subject_id)
        job = store_plan(access, subject_id, plan, {})[0]
    return announce(caller, job)


def announce(caller: Caller, job: Job) -> uuid.UUID:
    """Once the job is committed, tell the log and the workers."""
    with tagged(job_id=job.id):
        log.info("A %s job was queued.", job.kind)
    caller.store.queue.wake()
    return job.id


def _resolve(
    access: Access, kind: JobKind[Any, Any], roles: dict[str, str]
) -> dict[str, Upload | Job]:
    resources = kind.resources()
    if not roles:
        raise HTTPException(422, f"inputs is empty. Give one of: {', '.join(resources)}.")
    found = {
        role: access.named(f"inputs.{role}", resources[role], id, "analyst")
        for role, id in roles.items()
    }
    if len({row.subject_id for row in found.values()}) > 1:
        raise HTTPException(
            422, f"The inputs ({', '.join(found)}) belong to different subjects. Use those of one."
        )
    for role, row in found.items():
        if isinstance(row, Job) and row.state in STOPPED:
            raise HTTPException(
                422, f"inputs.{role}: That job ended {row.state}, with no result. Name another."
            )
    return found


def _pin(session: Session, row: Upload | Job) -> Pin:
    return Pin.of_job(row) if isinstance(row, Job) else Pin.of_upload(session, row, row.revision)
