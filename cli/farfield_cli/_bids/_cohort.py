"""Analyse each recording, and write the derivatives and the cohort's table."""

import json
import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from farfield._errors import InputError
from farfield.io.uploads._uploads import UPLOADS
from farfield.report._tsv import write_tsv
from farfield_cli._bids._dataset import Dataset, Inputs, Recording
from farfield_cli._client import ClientError, Json
from farfield_cli._packing import sha256_of
from farfield_cli._running._folder import place, read_json, write_json
from farfield_cli._running._in_process import Workspace
from farfield_cli._running._request import Request, in_one_line, kind_named, validated
from farfield_jobs._context import StoredJob
from farfield_jobs._registry import offered
from farfield_jobs._versions import installed_versions

_DEFAULTS = ("seeg-network", "meg-network")
# A workflow's name begins with the signal that it analyses.
_DATATYPES = {"seeg": "ieeg", "meg": "meg", "scalp": "eeg"}
_FLAGS = {"sub": "--participant-label", "ses": "--session-label", "task": "--task-label"}
_TABLE, _DESCRIPTION, _NAME = "cohort.tsv", "dataset_description.json", "Farfield"
_COLUMNS = {
    "participant_id": "The subject.",
    "session": "The session's label.",
    "task": "The task's label.",
    "run": "The run's index.",
    "recording": "All the entities of the recording.",
    "workflow": "The workflow that was run.",
    "status": "`source` (a row for each), `no source` or `failed`.",
    "rank": "1 for the best source of the recording.",
    "source": "The source's name; for scalp EEG, the electrode where it is largest.",
    "x_mm": "To the right, in `frame`.",
    "y_mm": "To the front, in `frame`.",
    "z_mm": "Upward, in `frame`.",
    "frame": "The frame of the position. Only `mni` can be compared between subjects.",
    "confidence_radius_mm": "The distance within which the true source lies 95% of the time.",
    "gof": "The share of the source's map that a dipole explains.",
    "reliability": "Of the position: `reliable`, `uncertain` or `unreliable`.",
    "probability": "That the source is epileptic.",
    "out_strength": "The summed strength of the links that the source leads.",
    "nearest_contact": "The contact nearest to the source.",
    "label": "The anatomical structure, where there is a segmentation.",
    "n_candidates": "How many other sources of the recording may be epileptic.",
    "electrodes": "The table of contacts that was used.",
    "anatomy": "The FreeSurfer subject that was used.",
    "params": "The parameters that were given.",
    "n_warnings": "How many warnings the recording's status.json holds.",
    "error": "Why the recording failed.",
}


def _datatype(workflow: str) -> str | None:
    return _DATATYPES.get(workflow.partition("-")[0])


def _camel(name: str) -> str:
    """A BIDS label has only letters and digits."""
    first, *rest = re.findall(r"[A-Za-z0-9]+", name)
    return "".join([first, *(word[0].upper() + word[1:] for word in rest)])


@dataclass(frozen=True)
class _Derivative:
    """The files that one workflow makes of one recording. `status.json` lists the others."""

    out: Path
    recording: Recording
    workflow: str

    def path(self, name: str, step: str = "") -> Path:
        suffix, dot, extension = name.partition(".")
        desc = _camel(f"{self.workflow} {step}")
        file = f"{self.recording.name}_desc-{desc}_{_camel(suffix)}{dot}{extension}"
        return self.out / self.recording.path.parent / file

    @property
    def status(self) -> Json:
        return read_json(self.path("status.json"))

    def _listed(self) -> list[Path]:
        folder = self.out / self.recording.path.parent
        return [folder / Path(name).name for name in self.status.get("Files", [])]

    def is_finished(self, key: str) -> bool:
        status = self.status
        is_same = status.get("Status") == "succeeded" and status.get("Key") == key
        return is_same and all(path.is_file() for path in self._listed())

    def clear(self) -> None:
        listed = self._listed()
        for path in (self.path("result.json"), *listed, self.path("status.json")):
            path.unlink(missing_ok=True)

    def write(self, status: Json, job: StoredJob | None = None) -> None:
        files = dict(self._files(job, "")) if job else {}
        status = status | {"Files": [path.name for path in files]}
        self.path("status.json").parent.mkdir(parents=True, exist_ok=True)
        # So that the next run can remove the files of one that is cut off here.
        write_json(self.path("status.json"), status | {"Status": "unfinished"})
        for path, content in reversed(files.items()):
            place(content, path) if isinstance(content, Path) else write_json(path, content)
        write_json(self.path("status.json"), status)

    def _files(self, job: StoredJob, step: str) -> Iterator[tuple[Path, Any]]:
        files = {"result.json": job.result, "provenance.json": job.provenance} | job.artifacts
        yield from ((self.path(name, step), content) for name, content in files.items())
        for name, inner in job.steps.items():
            yield from self._files(inner, f"{step} {name}")

    def rows(self) -> list[Json]:
        status, entities = self.status, self.recording.entities
        result = read_json(self.path("result.json"))
        if status.get("Status") != "failed" and not (
            status.get("Status") == "succeeded" and result
        ):
            return []
        common = {
            "participant_id": self.recording.path.parts[0],
            "session": self.recording.folders.get("ses"),
            "task": entities.get("task"),
            "run": entities.get("run"),
            "recording": self.recording.name,
            "workflow": self.workflow,
            "frame": result.get("frame"),
            "n_candidates": len(result["candidates"]) if "candidates" in result else None,
            "electrodes": status.get("Electrodes"),
            "anatomy": status.get("Anatomy"),
            "params": " ".join(_pairs(status["Parameters"])) or None,
            "n_warnings": len(status.get("Warnings", [])),
        }
        if status["Status"] == "failed":
            return [common | {"status": "failed", "error": status["Error"]}]
        on_scalp = [{"name": result["electrode"]}] if result.get("detected") else []
        return [
            source
            | dict(zip(("x_mm", "y_mm", "z_mm"), source.get("position_mm", ()), strict=False))
            | common
            | {"status": "source", "rank": rank, "source": source["name"]}
            for rank, source in enumerate(result.get("sources", on_scalp), 1)
        ] or [common | {"status": "no source"}]


def _pairs(params: Json) -> list[str]:
    return [f"{name}={json.dumps(value)}" for name, value in sorted(params.items())]


class Cohort:
    def __init__(self, dataset: Dataset, out: Path, params: Json, options: dict[str, Json]) -> None:
        self._dataset, self._out, self._params, self._options = dataset, out, params, options
        described = read_json(out / _DESCRIPTION)
        makers = [one.get("Name") for one in described.get("GeneratedBy", []) if type(one) is dict]
        if out.resolve() == dataset.root.resolve() or (described and _NAME not in makers):
            raise InputError(
                "OUT holds another data set. Give a folder of its own, such as "
                "ROOT/derivatives/farfield."
            )

    def analyse(
        self, workflow: str | None, labels: Mapping[str, Sequence[str]], force: bool, scratch: Path
    ) -> None:
        """`labels` gives the values to keep of an entity. An empty list keeps all."""
        chosen = self._chosen(workflow, labels)
        self._check(sorted({one.workflow for one in chosen}))
        self._describe()
        failed = 0
        try:
            for number, one in enumerate(chosen, 1):
                title = f"[{number}/{len(chosen)}] {one.recording.name}"
                with tempfile.TemporaryDirectory(dir=scratch) as folder:
                    is_new = self._analyse(one, title, force, Path(folder))
                _print_outcome(title, one, is_new)
                failed += one.status["Status"] == "failed"
        finally:
            self.tabulate()
        if failed:
            raise InputError(
                f"{failed} of {len(chosen)} recordings failed, and {_TABLE} says why. "
                "Mend them and run the command again: what is finished is skipped."
            )

    def _derivatives(self, workflows: Sequence[str]) -> list[_Derivative]:
        found = [
            _Derivative(self._out, recording, name)
            for name in workflows
            if (datatype := _datatype(name))
            for recording in self._dataset.recordings(datatype)
        ]
        return sorted(found, key=lambda one: (one.recording.path, one.workflow))

    def _chosen(
        self, workflow: str | None, labels: Mapping[str, Sequence[str]]
    ) -> list[_Derivative]:
        known = [name for name in offered() if _datatype(name)]
        if workflow and workflow not in known:
            raise InputError(f"There is no workflow {workflow!r}. Choose from: {', '.join(known)}.")
        names = [workflow] if workflow else _DEFAULTS
        if not (chosen := self._derivatives(names)):
            datatypes = " or ".join(str(_datatype(name)) for name in names)
            raise InputError(
                f"The data set has no {datatypes} recording. Choose another --workflow: "
                f"{', '.join(f'{name} for {_datatype(name)}' for name in known)}."
            )
        for entity, given in labels.items():
            wanted = {label.removeprefix(f"{entity}-") for label in given}
            found = [(one.recording.entities | one.recording.folders).get(entity) for one in chosen]
            if absent := sorted(wanted - set(found)):
                raise InputError(
                    f"No chosen recording has {entity}-{absent[0]}. Give {_FLAGS[entity]} as: "
                    f"{', '.join(sorted(set(filter(None, found)))) or 'nothing'}."
                )
            chosen = [c for c, f in zip(chosen, found, strict=True) if f in wanted or not wanted]
        return chosen

    def _check(self, workflows: Sequence[str]) -> None:
        """A mistake in the command shows once, before any finished result is removed."""
        kinds = [kind_named(name) for name in workflows]
        for kind in kinds:
            try:
                validated(kind.params, self._params, "params")
            except InputError as error:
                mend = " Run each --workflow on its own." if len(kinds) > 1 else ""
                raise InputError(f"For {kind.name}: {error}{mend}") from None
        roles = [role for role in UPLOADS if any(role in kind.resources() for kind in kinds)]
        for role, options in self._options.items():
            if role not in roles:
                raise InputError(f"'{role}' takes no options here. These do: {', '.join(roles)}.")
            validated(UPLOADS[role].options, options, role)

    def _analyse(self, one: _Derivative, title: str, force: bool, scratch: Path) -> bool:
        """False if it was finished already."""
        kind, workspace = kind_named(one.workflow), Workspace(scratch)
        status: Json = {"Workflow": one.workflow, "Parameters": self._params}
        try:
            with in_one_line():
                inputs = self._dataset.inputs(one.recording, kind.resources(), scratch / "cache")
                options = {r: given for r, given in self._options.items() if r in inputs.files}
                request = Request.of(kind, inputs.files, options, self._params)
                status |= self._facts(inputs) | {"Key": _key(request)}
                if not force and one.is_finished(status["Key"]):
                    return False
                one.clear()
                job = workspace.run(request, title)
                warnings = [*workspace.warnings, *(job.result or {}).get("warnings", [])]
                status["Warnings"] = list(dict.fromkeys(warnings))
                one.write(status | {"Status": "succeeded"}, job)
        except ClientError as error:
            one.clear()
            one.write(status | {"Status": "failed", "Error": str(error)})
        return True

    def _facts(self, inputs: Inputs) -> Json:
        names = (path.relative_to(self._dataset.root).as_posix() for path in inputs.sources)
        return {
            "Sources": [f"bids:raw:{name}" for name in names],
            "Electrodes": inputs.electrodes,
            "Anatomy": inputs.anatomy,
            "Notes": inputs.notes,
        }

    def _describe(self) -> None:
        self._out.mkdir(parents=True, exist_ok=True)
        raw = os.path.relpath(self._dataset.root.resolve(), self._out.resolve())
        description = {
            "Name": "Sources located by Farfield",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": _NAME, "Version": installed_versions()["farfield"]}],
            "DatasetLinks": {"raw": raw},
        }
        write_json(self._out / _DESCRIPTION, read_json(self._out / _DESCRIPTION) | description)
        # BIDS defines no suffixes for located sources, so a validator is told to pass over them.
        if not (ignored := self._out / ".bidsignore").exists():
            ignored.write_text("cohort.*\n*_desc-*\n")

    def tabulate(self) -> None:
        """Of all that OUT holds on the data set's recordings, also from other commands."""
        if not (self._out / _DESCRIPTION).is_file():
            raise InputError("OUT holds no results yet. Run the level `participant` first.")
        rows = [row for one in self._derivatives(list(offered())) for row in one.rows()]
        partial = self._out / f".{_TABLE}.{os.getpid()}.partial"
        write_tsv(partial, list(_COLUMNS), ([row.get(name) for name in _COLUMNS] for row in rows))
        partial.replace(self._out / _TABLE)
        columns = {name: {"Description": text} for name, text in _COLUMNS.items()}
        write_json((self._out / _TABLE).with_suffix(".json"), columns)
        counts = Counter(row["status"] for row in rows if row.get("rank", 1) == 1)
        print(
            f"Recordings: {counts['source']} with a source, {counts['no source']} without, "
            f"{counts['failed']} failed."
        )
        print(f"Table: {(self._out / _TABLE).resolve()}")


def _key(request: Request) -> str:
    """A hash of all that a result depends on."""
    files = {
        role: {name: sha256_of(content) for name, content in members.items()}
        for role, members in request.files.items()
    }
    params = request.kind.params.model_validate(request.params).model_dump(mode="json")
    facts = [request.kind.name, files, request.options, params, installed_versions()]
    return sha256_of(json.dumps(facts, sort_keys=True))


def _print_outcome(title: str, one: _Derivative, is_new: bool) -> None:
    rows, status = one.rows(), one.status
    outcome = rows[0]["status"] if rows else "no result"
    if outcome == "source":
        outcome = "1 source" if len(rows) == 1 else f"{len(rows)} sources"
    ending = f". {status['Error']}" if "Error" in status else "." if is_new else " (skipped)."
    print(f"{title}: {outcome}{ending}", flush=True)
    for note in status.get("Notes", []) if is_new else []:
        print(f"    {note}", flush=True)
