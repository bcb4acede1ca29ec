"""Run a job on the server in FARFIELD_URL, and leave nothing there if it does not succeed."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from farfield._types import Progress
from farfield.io.uploads._uploads import UPLOADS
from farfield_cli._client import Client, ClientError, Json
from farfield_cli._commands._remote import every
from farfield_cli._packing import packed
from farfield_cli._running import _folder
from farfield_cli._running._request import Request, progress_bar, status


def server() -> Client | None:
    url, token = os.environ.get("FARFIELD_URL"), os.environ.get("FARFIELD_TOKEN")
    if url and not token:
        raise ClientError("FARFIELD_URL is set, but FARFIELD_TOKEN is not. Set both or neither.")
    return Client(url, token) if url and token else None


@dataclass(frozen=True)
class Finished:
    id: str
    result: Json
    warnings: list[str]
    """What the readers said of the files."""


@contextmanager
def finished(client: Client, request: Request, title: str, scratch: Path) -> Iterator[Finished]:
    """Upload, submit and wait. All is undone unless the body, too, ends well."""
    resources = request.kind.resources()
    warnings: list[str] = []
    ids = {role: _id_of(given, role) for role, given in request.named.items()}
    with ExitStack() as undo:
        with progress_bar(title) as progress:
            subject_id = _subject_of(client, ids, resources) if ids else _new_subject(client, undo)
            for role, members in request.files.items():
                options = dict(request.options.get(role, {}))
                if request.needs_anatomy(role) and "anatomy" in ids:
                    options["anatomy"] = ids["anatomy"]
                file, plural = packed(members, scratch / "set.zip"), UPLOADS[resources[role]].plural
                upload = _upload(client, subject_id, plural, file, options, progress, undo)
                ids[role], warnings = upload["id"], [*upload.get("warnings", []), *warnings]
            job_id = client.submit(request.kind.name, ids, request.params)["id"]
            undo.callback(_withdraw, client, job_id)
            result = client.wait(
                job_id, on_progress=lambda j: progress(j["progress"], j["stage"] or j["state"])
            )
        yield Finished(job_id, result, warnings)
        undo.pop_all()


def _id_of(given: Path | str, role: str) -> str:
    if isinstance(given, str):
        return given
    record = _folder.finished_record(given, role)
    if "subject_id" not in record:
        raise ClientError(
            f"The input '{role}' was computed on this machine, so the server does not have it. "
            "Unset FARFIELD_URL, or give the id of a job on the server."
        )
    return str(record["job_id"])


def _subject_of(client: Client, ids: dict[str, str], resources: dict[str, str]) -> str:
    """New files join the inputs that the server has, since a job never mixes subjects."""
    role, id = next(iter(ids.items()))
    plural = "jobs" if resources[role] == "job" else UPLOADS[resources[role]].plural
    try:
        return str(client.request("GET", f"/v1/{plural}/{id}")["subject_id"])
    except ClientError as error:
        raise ClientError(f"{role}: {error}", error.status) from None


def _new_subject(client: Client, undo: ExitStack) -> str:
    """In a project of its own, which no other user sees. Neither is named after a file."""
    project = client.create_project(f"Analysis of {datetime.now():%Y-%m-%d %H:%M:%S}")
    undo.callback(_delete, client, f"/v1/projects/{project['id']}")
    return str(client.create_subject(project["id"], "subject-1")["id"])


def _upload(
    client: Client,
    subject_id: str,
    plural: str,
    file: Path,
    options: Json,
    progress: Progress,
    undo: ExitStack,
) -> Json:
    """Lists and tables do not all fit in a query, so they follow as a correction."""
    later = {name: value for name, value in options.items() if isinstance(value, dict | list)}
    upload = client.upload(
        subject_id,
        plural,
        file,
        on_progress=lambda share: progress(share, f"uploading the {plural}"),
        **{name: value for name, value in options.items() if name not in later},
    )
    route = f"/v1/{plural}/{upload['id']}"
    undo.callback(_delete, client, route)
    return client.request("PATCH", route, later) if later else upload


def _withdraw(client: Client, job_id: str) -> None:
    with suppress(ClientError):
        client.request("POST", f"/v1/jobs/{job_id}/cancel")
    _delete(client, f"/v1/jobs/{job_id}")


def _delete(client: Client, route: str) -> None:
    try:
        client.request("DELETE", route)
    except ClientError as error:
        if error.status != 404:
            status.print(f"Warning: {route} could not be deleted. {error}", soft_wrap=True)


def download(client: Client, job_id: str, folder: Path, keep: Sequence[Path]) -> None:
    route = f"/v1/jobs/{job_id}"
    provenance = client.request("GET", f"{route}/provenance")
    names = [artifact["name"] for artifact in every(f"{route}/artifacts")]
    _folder.begin(folder, provenance, names, keep)
    for name in names:
        client.download(job_id, name, folder / _folder.plain_name(name))
    for name, step_id in provenance["steps"].items():
        download(client, step_id, folder / "steps" / _folder.plain_name(name), keep)
    _folder.write_json(folder / _folder.RESULT, client.request("GET", f"{route}/result"))
