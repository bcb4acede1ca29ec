"""What a job's submitter accepted and rejected of an earlier job's components."""

from typing import Any

from farfield_api._access import Access
from farfield_jobs._review._chosen import REVIEWED, changes, chosen_by
from farfield_store._tables import now


def choices_of(
    access: Access, earlier_id: str | None, kind: str, params: dict[str, Any]
) -> list[dict[str, Any]]:
    """For the provenance: the choices that led to the earlier job, and then this one."""
    if earlier_id is None or kind not in REVIEWED:
        return []
    earlier = access.job(earlier_id)
    if earlier.kind not in REVIEWED or earlier.result is None:
        return []
    changed = changes(kind, params, chosen_by(earlier.kind, earlier.params, earlier.result))
    if changed is None:
        return []
    user = {"id": str(access.user.id), "name": access.user.name}
    choice = {"job_id": str(earlier.id), **changed, "user": user, "created_at": now().isoformat()}
    return [*earlier.provenance.get("choices", ()), choice]
