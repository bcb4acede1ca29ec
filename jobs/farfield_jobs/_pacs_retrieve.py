"""The `pacs-retrieve` job: the linked MR series becomes an anatomy of the subject."""

from farfield._errors import InputError
from farfield._types import Answer, Given
from farfield_jobs._context import Context
from farfield_jobs._kind import JobKind
from farfield_pacs._series import retrieve

_ARTIFACT = "anatomy.nii.gz"


class RetrieveInputs(Given):
    pass


class RetrieveParams(Given):
    link: str
    """The id of the subject's link."""


class RetrieveResult(Answer):
    anatomy: str
    """The id of the new anatomy, which is in the frame `scanner`."""
    shape: tuple[int, int, int]
    """Columns, rows and slices."""
    affine_mm: list[list[float]]
    """From voxel indices to the scanner's RAS."""


def _run(context: Context, params: RetrieveParams) -> RetrieveResult:
    exchange = context.pacs_exchange()
    link, archive = exchange.link, exchange.archive
    if link is None or archive is None:
        raise InputError("The subject is no longer linked. Have an owner link it again.")
    images = retrieve(link, archive, context.artifact(_ARTIFACT), context.progress)
    return RetrieveResult(
        anatomy=context.upload_series(_ARTIFACT, images),
        shape=(images.columns, images.rows, len(images.slices)),
        affine_mm=images.affine_mm,
    )


KIND = JobKind(
    name="pacs-retrieve",
    summary="Fetch the linked MR series as an anatomy. The link's route starts it.",
    inputs=RetrieveInputs,
    params=RetrieveParams,
    result=RetrieveResult,
    run=_run,
    example={"inputs": {}, "params": {"link": "<link id>"}},
    step_only=True,
)
