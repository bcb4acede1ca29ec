"""What owners move through a link: the MR series in, and identified objects out."""

from fastapi import APIRouter, HTTPException, Response

from farfield_api._access import Caller
from farfield_api._job_views import Job, show_job
from farfield_api._pacs._choice import choose
from farfield_api._pacs._links import owned_link
from farfield_api._pacs._studies import UNCACHED
from farfield_api._submission import start
from farfield_jobs import _pacs_export, _pacs_retrieve
from farfield_pacs._delivery import identified_zip
from farfield_pacs._exchange import Link
from farfield_store._errors import ConflictError
from farfield_store._pacs import contents
from farfield_store._tables import Subject

router = APIRouter(prefix="/v1/pacs-links/{id}")

_ZIP = "application/zip"


@router.post("/retrieve", status_code=202)
def retrieve_series(id: str, caller: Caller, response: Response) -> Job:
    """Owners only. Starts a `pacs-retrieve` job, whose result names the new anatomy."""
    with caller.access() as access:
        link = owned_link(access, id)
        if link.series_uid is None:
            raise ConflictError("The link names no MR series. Link again, with a `series_uid`.")
        choose(access, access.session.get_one(Subject, link.subject_id), None, "pacs")
        access.record("retrieve", link, pacs_id=link.pacs_id)
    params = _pacs_retrieve.RetrieveParams(link=str(link.id))
    job_id = start(caller, _pacs_retrieve.KIND.name, link.subject_id, params)
    response.headers["Location"] = f"/v1/jobs/{job_id}"
    with caller.access() as access:
        return show_job(access.job(str(job_id)))


@router.get(
    "/exports/{job_id}",
    response_class=Response,
    responses={200: {"content": {_ZIP: {"schema": {"type": "string", "format": "binary"}}}}},
)
def download_identified(id: str, job_id: str, caller: Caller) -> Response:
    """Owners only. A zip of a `pacs-export` job's objects, addressed to the linked study, to be
    imported by hand. It needs no PACS, and also serves an export that could not be sent."""
    with caller.access() as access:
        link, job = owned_link(access, id), access.job(job_id)
        if job.kind != _pacs_export.KIND.name or job.subject_id != link.subject_id:
            raise HTTPException(422, "job_id: Name a pacs-export job of the link's subject.")
        hashes = {one.name: one.sha256 for step in job.steps for one in step.artifacts}
        if not hashes:
            raise ConflictError("The export has made no objects. Wait for its step 'objects'.")
        access.record("download", link, job_id=job.id)
        linked = Link.model_validate(contents(link))
    paths = {name: caller.store.blobs.path(sha256) for name, sha256 in hashes.items()}
    headers = UNCACHED | {"Content-Disposition": 'attachment; filename="identified-dicom.zip"'}
    return Response(caller.sandbox.call(identified_zip, paths, linked), 200, headers, _ZIP)
