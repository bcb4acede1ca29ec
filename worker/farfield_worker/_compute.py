"""What runs in a job's child process."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from farfield._errors import InputError
from farfield._threads import share_cores
from farfield._types import no_progress
from farfield.connectivity._h2 import h2_by_lag
from farfield.forward._sarvas import sphere_field
from farfield.io.uploads._uploads import UPLOADS
from farfield.separation._jacobi import diagonalize
from farfield_jobs._context import Context, NewUpload, StoredJob
from farfield_jobs._registry import KINDS
from farfield_pacs._address import PacsError
from farfield_pacs._connect import connect
from farfield_pacs._delivery import KEPT
from farfield_pacs._exchange import Exchange, Link
from farfield_store._settings import Settings
from farfield_store._template import tell
from farfield_worker._seats import Seat, give_way

REFUSALS = (InputError,)


def warm_up() -> None:
    """Compile or load the numba kernels in the template, so that no job has to."""
    h2_by_lag(np.eye(2, 32), 1)
    sphere_field(np.zeros((1, 3)), np.ones((1, 3, 1)), np.ones((1, 3, 1)))
    diagonalize(np.ones((2, 2, 2)), 1e-4, 1, no_progress)
    give_way(Settings().job_niceness)


def ready() -> None:
    """Returns once the template can fork."""


def _report(share: float, stage: str) -> None:
    if math.isfinite(share):
        tell((min(max(float(share), 0.0), 1.0), stage))


def _inspected(new: NewUpload, cache: Path, output: Path) -> dict[str, Any]:
    """An artifact is read as it would be if a user had uploaded it."""
    kind = UPLOADS[new.kind]
    options = kind.options.model_validate(new.options).model_dump(mode="json")
    summary = kind.inspect(output / new.artifact, options, cache, {})
    read = {"options": options, "summary": summary.model_dump(mode="json")}
    return vars(new) | read | {"images": new.images and new.images.model_dump()}


@contextmanager
def _exchange(job: StoredJob, private: dict[str, Any] | None) -> Iterator[Exchange | None]:
    """What `private_facts` gave, with the PACS's address turned into a connection."""
    if private is None:
        yield None
        return
    address, link = private.pop("address"), private.pop("link")
    try:
        with connect(address) if address else nullcontext() as peer:
            yield Exchange(**private, link=link and Link.model_validate(link), archive=peer)
    except PacsError as error:
        raise InputError(f"{error} {KEPT}" if job.steps else str(error)) from None


def compute(
    described: dict[str, Any], cache: Path, output: Path, seats: Path
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The job's result, and the artifacts that are to become uploads."""
    share_cores(Seat(seats).count_taken)
    job = StoredJob.model_validate(described)
    kind = KINDS.get(job.kind)
    if kind is None:
        raise InputError(f"The worker does not know the kind '{job.kind}'. Upgrade the worker.")
    with _exchange(job, described.get("private")) as exchange:
        context = Context(
            job.inputs, cache, output, job.steps, job.provenance, _report, exchange=exchange
        )
        result = kind.run(context, kind.params.model_validate(job.params))
    # Validated anew, since a field that was set after construction may hold NaN.
    checked = kind.result.model_validate(result.model_dump())
    uploads = [_inspected(new, cache, output) for new in context.new_uploads]
    return dict(checked.model_dump(mode="json")), uploads
