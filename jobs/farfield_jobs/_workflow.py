"""What the adapters share: opening stored inputs as a study, and building on earlier runs."""

from farfield._errors import InputError
from farfield.workflows._study import Study
from farfield_jobs._context import Context, StoredJob


def study_of(context: Context) -> Study:
    return Study(
        context.recording(), context.contacts_if_any(), context.anatomy_if_any(), context.cache
    )


def first_run(job: StoredJob) -> StoredJob:
    """The job of this kind that ran the steps which its reruns take over."""
    earlier = job.inputs.get("sources")
    return (
        first_run(earlier) if isinstance(earlier, StoredJob) and earlier.kind == job.kind else job
    )


def steps_of(context: Context) -> dict[str, StoredJob]:
    """A workflow's own steps, and those of the run that it was given as `sources`."""
    earlier = first_run(context.job("sources")).steps if context.has("sources") else {}
    return {**earlier, **context.steps}


def check_same_recording(context: Context, earlier: StoredJob) -> None:
    if context.of(earlier).file("recording").path != context.file("recording").path:
        raise InputError("'sources' were separated from another recording. Name that one.")


def check_rerun(context: Context, kind: str, *roles: str) -> None:
    """`sources` must be such a workflow, on this recording and the same files in `roles`."""
    earlier = context.job("sources")
    if earlier.kind != kind:
        raise InputError(f"The input 'sources' must be a job of kind {kind}, not {earlier.kind}.")
    check_same_recording(context, earlier)
    for role in roles:
        if earlier.inputs.get(role) != context.inputs.get(role):
            raise InputError(
                f"The input '{role}' differs from that of 'sources', or was corrected since. "
                "Give the same, or leave 'sources' out to run every step again."
            )
