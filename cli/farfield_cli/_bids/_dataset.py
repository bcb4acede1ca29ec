"""The recordings of a BIDS data set, and the files that belong to each."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from farfield._errors import InputError
from farfield.io._bids import frame_of, parse_json
from farfield.io._local_files import recording_files
from farfield.io._tables import read_text
from farfield_cli._client import Json
from farfield_cli._packing import (
    FREESURFER_FOLDERS,
    Members,
    files_in,
    folder_members,
)

Entities = dict[str, str]

# What lies beside a recording under its own name, and is not another recording.
_SIDE_FILES = (".json", ".eeg", ".vmrk", ".fdt", ".dat", ".tsv", ".txt")
# The frames of electrode tables, best first. With the patient's anatomy, the patient's own space
# needs no normalization. Without it, only MNI positions can be placed in the template.
_WITH_ANATOMY = ("scanner", "acpc", "mni")
_WITHOUT_ANATOMY = ("mni", "acpc", "scanner")


def entities_of(path: Path) -> Entities:
    pairs = (part.partition("-") for part in path.name.partition(".")[0].split("_"))
    return {key: value for key, dash, value in pairs if dash}


def _applies(side: Entities, to: Entities) -> bool:
    def plain(entities: Entities) -> set[tuple[str, str]]:
        return {(k, v.lstrip("0") if k == "run" else v) for k, v in entities.items()}

    return plain(side) <= plain(to)


@dataclass(frozen=True)
class Recording:
    path: Path
    """Within the data set."""

    @property
    def datatype(self) -> str:
        return self.path.parent.name

    @property
    def entities(self) -> Entities:
        return {key: value for key, value in entities_of(self.path).items() if key != "split"}

    @property
    def folders(self) -> Entities:
        """The subject and session, as the folders give them."""
        return {part[:3]: part[4:] for part in self.path.parts[:-2]}

    @property
    def name(self) -> str:
        return "_".join(f"{key}-{value}" for key, value in self.entities.items())


@dataclass
class Inputs:
    files: dict[str, Members] = field(default_factory=dict)
    sources: list[Path] = field(default_factory=list)
    """The files of the data set that these were made from."""
    electrodes: str | None = None
    """The name of the table that was chosen."""
    anatomy: str | None = None
    """The name of the FreeSurfer subject."""
    notes: list[str] = field(default_factory=list)
    """What was chosen or left out, and why."""


class Dataset:
    def __init__(
        self, root: Path, space: str | None, subjects_dir: Path | None, use_freesurfer: bool
    ) -> None:
        if not any(root.glob("sub-*/")):
            raise InputError("ROOT holds no sub-* folder. Give the top folder of a BIDS data set.")
        if subjects_dir and not subjects_dir.is_dir():
            raise InputError("--fs-subjects-dir is not a folder. Check its path.")
        self.root, self._space = root, space and space.removeprefix("space-")
        self._subjects_dir = (subjects_dir or self._own_subjects_dir()) if use_freesurfer else None

    def _own_subjects_dir(self) -> Path | None:
        """`derivatives/freesurfer`, whose name may also carry FreeSurfer's version."""
        found = [*self.root.glob("derivatives/freesurfer/")]
        found = found or [*self.root.glob("derivatives/freesurfer-*/")]
        if len(found) > 1:
            raise InputError(
                "The data set has several FreeSurfer folders. Choose one with --fs-subjects-dir."
            )
        if found and (found[0] / "subjects").is_dir():
            return found[0] / "subjects"
        return found[0] if found else None

    def recordings(self, datatype: str) -> list[Recording]:
        """Also those in a format that is not read, so that each gets its row in the table."""
        paths = [
            path
            for folder in (f"sub-*/{datatype}", f"sub-*/ses-*/{datatype}")
            for ending in (f"_{datatype}", f"_{datatype}.*")
            for path in self.root.glob(f"{folder}/sub-*{ending}")
        ]
        found: dict[tuple[Path, str], Recording] = {}
        for path in sorted(paths):
            one = Recording(path.relative_to(self.root))
            is_empty_room = "emptyroom" in one.entities.values() or (
                datatype == "meg" and one.entities.get("task") == "noise"
            )
            is_calibration = one.entities.get("acq") in ("calibration", "crosstalk")
            if not (path.suffix.lower() in _SIDE_FILES or is_empty_room or is_calibration):
                # The first part stands for a split recording.
                found.setdefault((path.parent, one.name), one)
        return list(found.values())

    def inputs(self, recording: Recording, roles: Collection[str], cache: Path) -> Inputs:
        """The files for those of the roles that the data set can fill."""
        named = {key: value for key, value in recording.entities.items() if key in ("sub", "ses")}
        if named != recording.folders:
            raise InputError(
                "The file's name gives another subject or session than its folder. Mend either."
            )
        path, inputs = self.root / recording.path, Inputs()
        if path.is_dir():
            raise InputError("This format is not read. Convert the recording to FIF or EDF.")
        if not path.exists():
            raise InputError("The recording is a link to nothing. Fetch it, as with `datalad get`.")
        members = inputs.files["recording"] = dict(recording_files(path, cache))
        inputs.sources += map(Path, members.values())
        for ending in ("channels.tsv", "events.tsv"):
            if table := _nearest(self._applicable(recording, ending, recording.entities), ending):
                members[ending] = table
                inputs.sources.append(table)
        ending = f"{recording.datatype}.json"
        described = self._applicable(recording, ending, recording.entities)
        members[ending] = json.dumps(_merged(described))
        inputs.sources += described
        events = members.get("events.tsv")
        if "events" in roles and events and len(Path(events).read_bytes().strip().splitlines()) > 1:
            inputs.files["events"] = {"": events}
        if "anatomy" in roles:
            self._add_anatomy(recording, inputs)
        if "electrodes" in roles:
            self._add_electrodes(recording, inputs)
        return inputs

    def _above(self, recording: Recording, ending: str) -> Iterator[Path]:
        """The files of this kind in the recording's folder and those above it, from the top."""
        for folder in reversed(recording.path.parents):
            found = [
                *(self.root / folder).glob(f"[!.]*_{ending}"),
                *(self.root / folder).glob(ending),
            ]
            yield from sorted(found, key=lambda path: (len(entities_of(path)), path))

    def _applicable(self, recording: Recording, ending: str, entities: Entities) -> list[Path]:
        """By the inheritance principle: no entity that the recording lacks. The nearest is last."""
        return [p for p in self._above(recording, ending) if _applies(entities_of(p), entities)]

    def _add_electrodes(self, recording: Recording, inputs: Inputs) -> None:
        tables: dict[str, list[Path]] = {}
        for path in self._above(recording, "electrodes.tsv"):
            entities = entities_of(path)
            space = entities.pop("space", "")
            # A table that names no subject would give one implantation to all of them.
            if "sub" in entities and _applies(entities, recording.entities):
                tables.setdefault(space, []).append(path)
        if not tables:
            raise InputError(
                "No electrodes.tsv applies to this recording. Add one beside it, named with its "
                "subject and with no entity but `space` that the recording's name lacks."
            )
        systems = {space: self._system(recording, space, "" in tables) for space in tables}
        spaces = ", ".join(sorted(space or "(none)" for space in tables))
        if self._space:
            chosen = next((s for s in tables if s.lower() == self._space.lower()), None)
            if chosen is None:
                raise InputError(f"No electrodes.tsv is in that space. Give --space as: {spaces}.")
        else:
            order = _WITH_ANATOMY if inputs.anatomy else _WITHOUT_ANATOMY
            chosen = min(tables, key=lambda space: (_rank(systems[space][0], order), space))
            if len(tables) > 1:
                inputs.notes.append(
                    f"Of the spaces {spaces}, {chosen or '(none)'} was taken, as the best "
                    f"{'with' if inputs.anatomy else 'without'} an anatomy. --space takes another."
                )
        table = _nearest(tables[chosen], "electrodes.tsv")
        assert table
        system, described = systems[chosen]
        inputs.files["electrodes"] = {
            "electrodes.tsv": table,
            "coordsystem.json": json.dumps(system),
        }
        inputs.sources += [table, *described]
        inputs.electrodes = table.name

    def _system(self, recording: Recording, space: str, is_shared: bool) -> tuple[Json, list[Path]]:
        """A space's coordsystem.json, and its files. Without one, the label names the system.

        `is_shared` says that a table without a space owns any coordsystem.json without one.
        """
        entities = recording.entities | {"space": space}
        found = self._applicable(recording, "coordsystem.json", entities)
        own = [p for p in found if entities_of(p).get("space", "") == space or not is_shared]
        return {"iEEGCoordinateSystem": space} | _merged(own), own

    def _add_anatomy(self, recording: Recording, inputs: Inputs) -> None:
        if self._subjects_dir is None:
            return
        subject, session = f"sub-{recording.entities['sub']}", recording.entities.get("ses")
        names = [f"{subject}_ses-{session}", f"{subject}/ses-{session}"] if session else []
        for name in (*names, subject):
            folder = self._subjects_dir / name
            if parts := [part for part in FREESURFER_FOLDERS if (folder / part).is_dir()]:
                break
        else:
            inputs.notes.append("FreeSurfer's folder has no such subject, so no anatomy is used.")
            return
        files = {
            f"{part}/{inner}": path
            for part in parts
            for inner, path in files_in(folder / part).items()
            if not inner.endswith("trans.fif")
        }
        if recording.datatype == "meg":
            if (transform := self._head_to_mri(recording, folder)) is None:
                inputs.notes.append(
                    "No trans.fif of this session places the head in the MRI, so no anatomy is "
                    "used, and positions are in the head frame."
                )
                return
            files["bem/trans.fif"] = transform
        inputs.files["anatomy"], inputs.anatomy = folder_members(files), name

    def _head_to_mri(self, recording: Recording, subject: Path) -> Path | None:
        """Beside the recording, or with the anatomy. Each session has a head frame of its own."""
        sessions = [*self.root.glob(f"{recording.path.parts[0]}/ses-*/meg/")]
        for folder in (self.root / recording.path.parent, subject, subject / "bem"):
            found = []
            for path in folder.glob("[!.]*trans.fif"):
                stated = entities_of(path.with_name(path.name.replace("-trans.", "_trans.")))
                stated = {k: v for k, v in stated.items() if k in ("sub", "ses", "task", "run")}
                is_placed = len(sessions) < 2 or "ses" in stated or folder.name == "meg"
                if is_placed and _applies(stated, recording.entities):
                    found.append(path)
            if found:
                return _nearest(sorted(found, key=lambda p: len(entities_of(p))), "trans.fif")
        return None


def _nearest(found: list[Path], ending: str) -> Path | None:
    """The last of the applicable files, unless another is just as near."""
    places = [(path.parent, len(entities_of(path))) for path in found]
    if places and places.count(places[-1]) > 1:
        raise InputError(f"Several {ending} files apply equally to this recording. Keep one.")
    return found[-1] if found else None


def _merged(paths: list[Path]) -> Json:
    """Nearer JSON sidecars override farther ones, key by key."""
    merged: Json = {}
    for path in paths:
        merged |= parse_json(read_text(path, None), path.name.rpartition("_")[2])
    return merged


def _rank(system: Json, order: tuple[str, ...]) -> int:
    name = str(system["iEEGCoordinateSystem"]).lower()
    frame = frame_of(name)
    # Pixels of a photograph are no positions in space.
    return order.index(frame) if frame in order else len(order) + (name == "pixels")
