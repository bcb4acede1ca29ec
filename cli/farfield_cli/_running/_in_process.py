"""Run a job in this process, on files and on the folders of earlier runs."""

import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import typer

from farfield._errors import InputError
from farfield.io.uploads._uploads import UPLOADS
from farfield_cli._client import Json
from farfield_cli._packing import Members, members_of, packed, sha256_of, without_zip
from farfield_cli._running import _folder
from farfield_cli._running._request import Request, progress_bar, validated
from farfield_jobs._context import StoredFile, StoredJob
from farfield_jobs._local import run_locally
from farfield_jobs._registry import KINDS
from farfield_jobs._versions import installed_versions


def _note_of(sha256: str) -> Path:
    """Where a file was. Its path may name the patient, so it is kept out of the run's folder."""
    return Path(typer.get_app_dir("farfield"), "inputs", f"{sha256}.json")


class Workspace:
    """Stands in for the service's storage.

    Jobs tell files apart by their paths, so each file is linked under its SHA-256, as a blob is.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._cache = folder, folder / "cache"
        self._cache.mkdir(exist_ok=True)
        self._given: dict[str, Members] = {}
        self._runs: dict[str, tuple[Path, Json]] = {}
        self._jobs: dict[str, StoredJob] = {}
        self.warnings: list[str] = []
        """What the readers said of the files."""

    def run(self, request: Request, title: str, originals: Sequence[Path] = ()) -> StoredJob:
        validated(request.kind.params, request.params, "params")
        with progress_bar(title) as progress:
            progress(0, "reading")
            inputs: dict[str, StoredFile | StoredJob] = {}
            for role in request.files:
                inputs[role] = self._read(request, role, inputs.get("anatomy"))
            for path in originals:
                self._store_given(members_of(path, self._cache))
            ids = {role: self._open(Path(folder), role) for role, folder in request.named.items()}
            inputs |= {role: self._job(id, role) for role, id in ids.items()}
            return run_locally(
                request.kind.name,
                inputs,
                request.params,
                folder=self._folder,
                progress=progress,
                record=_provenance,
            )

    def remember_inputs(self) -> None:
        """Note where the files are, for later runs that build on this one."""
        for sha256, members in self._given.items():
            paths = {name: str(Path(path).absolute()) for name, path in members.items()}
            with suppress(OSError):
                _note_of(sha256).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                _folder.write_json(_note_of(sha256), paths)

    def _store(self, members: Members) -> Path:
        file = packed(members, self._folder / f"{uuid.uuid4()}.zip")
        blob = self._folder / sha256_of(file)
        if not blob.exists():
            blob.symlink_to(file.resolve())
        return blob

    def _store_given(self, members: Members) -> Path:
        blob = self._store(members)
        self._given[blob.name] = members
        return blob

    def _read(
        self, request: Request, role: str, anatomy: StoredFile | StoredJob | None
    ) -> StoredFile:
        """As the service reads an upload."""
        kind, members = UPLOADS[request.kind.resources()[role]], request.files[role]
        path, given = self._store_given(members), request.options.get(role, {})
        if "anatomy" in given:
            raise InputError(
                f"{role}.anatomy takes an id on a server. Here, give --unit voxel with "
                "--input anatomy=PATH."
            )
        options = kind.options.model_validate(given).model_dump(mode="json")
        converts = request.needs_anatomy(role)
        companions = {"anatomy": anatomy} if converts and isinstance(anatomy, StoredFile) else {}
        try:
            options = kind.settle(options, self._cache, companions)
            summary = kind.inspect(path, options, self._cache, companions)
        except InputError as error:
            raise InputError(f"{role}: {without_zip(str(error), members)}") from None
        except (OSError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"{role}: The file is damaged, or laid out in a way that the reader does not know "
                f"({type(error).__name__}). Export it again, if possible in another format."
            ) from None
        self.warnings[:0] = [
            without_zip(text, members) for text in getattr(summary, "warnings", [])
        ]
        return StoredFile(path=path, options=options)

    def _open(self, folder: Path, role: str) -> str:
        """Learn of an earlier run and those around it, and return its id."""
        id = str(_folder.finished_record(folder, role)["job_id"])
        for run, record in _folder.runs_in(_folder.outermost(folder.resolve())):
            self._runs.setdefault(record["job_id"], (run, record))
        return id

    def _job(self, id: str, role: str) -> StoredJob:
        if id in self._jobs:
            return self._jobs[id]
        incomplete = InputError(
            f"The folder given as '{role}' lacks a part of its run. Copy it whole, or run it again."
        )
        if id not in self._runs:
            raise incomplete
        folder, record = self._runs[id]
        files = {name: folder / _folder.plain_name(name) for name in record["artifacts"]}
        result = _folder.read_json(folder / _folder.RESULT)
        if not (result and all(file.is_file() for file in files.values())):
            raise incomplete
        self._jobs[id] = StoredJob(
            id=id,
            kind=record["kind"],
            params=record["params"],
            artifacts={name: self._store({"": file}) for name, file in files.items()},
            inputs={
                name: self._job(entry["id"], role)
                if entry["resource"] == "job"
                else StoredFile(path=self._find(entry, name, role), options=entry["options"])
                for name, entry in record["inputs"].items()
            },
            steps={name: self._job(step, role) for name, step in record["steps"].items()},
            result=result,
            provenance={key: value for key, value in record.items() if key != "artifacts"},
        )
        return self._jobs[id]

    def _find(self, entry: Json, name: str, role: str) -> Path:
        """A file that an earlier run read: one given now, or else where it was, if unchanged."""
        blob = self._folder / _folder.plain_name(entry["sha256"])
        if not blob.exists() and (noted := _folder.read_json(_note_of(blob.name))):
            with suppress(OSError):
                self._store({member: Path(path) for member, path in noted.items()})
        if not blob.exists():
            raise InputError(
                f"The {name} that '{role}' was computed from has moved or changed. "
                "Give its path with --original, or run that job again."
            )
        return blob


def _provenance(job: StoredJob) -> Json:
    """The service's record, without what only a server has: user, subject, worker, uploads."""
    resources = KINDS[job.kind].resources()
    earlier = [given.id for given in job.inputs.values() if isinstance(given, StoredJob)]
    steps = {name: step.id for name, step in job.steps.items()}
    return {
        "job_id": job.id,
        "kind": job.kind,
        "inputs": {
            role: {"resource": "job", "id": given.id, "kind": given.kind}
            if isinstance(given, StoredJob)
            else {"resource": resources[role], "sha256": given.path.name, "options": given.options}
            for role, given in job.inputs.items()
        },
        "params": job.params,
        "seed": job.params.get("seed"),
        "steps": steps,
        "parents": [*earlier, *steps.values()],
        "versions": installed_versions(),
    }


def save(job: StoredJob, folder: Path, keep: Sequence[Path], is_step: bool = False) -> None:
    _folder.begin(folder, job.provenance, job.artifacts, keep)
    for name, path in job.artifacts.items():
        _folder.place(path, folder / _folder.plain_name(name))
    for name, step in job.steps.items():
        save(step, folder / "steps" / _folder.plain_name(name), keep, is_step=True)
    # A step's inputs are its workflow's, or other steps.
    for role, given in job.inputs.items():
        if isinstance(given, StoredJob) and not is_step:
            save(given, folder / "inputs" / _folder.plain_name(role), keep)
    _folder.write_json(folder / _folder.RESULT, job.result)
