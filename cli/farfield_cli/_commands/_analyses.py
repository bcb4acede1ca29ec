"""The commands that analyse files: `analyze`, `demo`, `run` and `bids`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from farfield_cli._client import ClientError, Json
from farfield_cli._commands._params import Params, parse_params
from farfield_cli._startup import scratch_folder

app = typer.Typer()


def _writable(path: Path) -> Path:
    if not os.access(path.resolve().parent, os.W_OK):
        raise typer.BadParameter("its folder does not exist or cannot be written")
    return path


def _file(help: str) -> Any:
    return typer.Argument(exists=True, dir_okay=False, help=help)


Report = Annotated[
    Path, typer.Option(dir_okay=False, callback=_writable, help="Where to save the report.")
]
Unit = Annotated[str | None, typer.Option(help="The coordinates' unit, such as mm.")]
Frame = Annotated[str | None, typer.Option(help="The coordinates' frame, such as mni.")]
Options = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE.NAME=VALUE",
        help="An option of an input file, as JSON or text: recording.unit=uV. Repeatable.",
    ),
]


def _options(pairs: list[str] | None, unit: str | None, frame: str | None) -> dict[str, Json]:
    """Each role's options. `--unit` and `--frame` are short for those of the electrodes."""
    short = [f"electrodes.{k}={v}" for k, v in (("unit", unit), ("frame", frame)) if v]
    options = parse_params([*(pairs or []), *short], "--option")
    if not all(isinstance(of_role, dict) for of_role in options.values()):
        raise ClientError("Write --option as ROLE.NAME=VALUE, such as recording.unit=uV.")
    return options


@contextmanager
def _working() -> Iterator[Path]:
    """A scratch folder. Within it, whatever goes wrong ends as an error of one line."""
    with scratch_folder() as folder:
        from farfield_cli._running._request import in_one_line

        with in_one_line():
            yield folder


@app.command()
def analyze(
    recording: Annotated[Path, _file("An SEEG recording; of a set of files, the header or a zip.")],
    electrodes: Annotated[Path, _file("The contacts' coordinates.")],
    unit: Unit = None,
    frame: Frame = None,
    anatomy: Annotated[
        Path | None,
        typer.Option(exists=True, help="A FreeSurfer subject's folder, a volume, or a zip."),
    ] = None,
    param: Params = None,
    report: Report = Path("report.html"),
) -> None:
    """Find, locate and rank the sources of an SEEG recording.

    Uses the server in FARFIELD_URL with FARFIELD_TOKEN, or else computes in this process.
    """
    params, options = parse_params(param or []), _options(None, unit, frame)
    files = {"recording": recording, "electrodes": electrodes, "anatomy": anatomy}
    with _working() as scratch:
        from farfield_cli import _analyze

        given = {role: path for role, path in files.items() if path}
        _analyze.analyze(given, options, params, report, scratch)


@app.command()
def demo(
    report: Report = Path("report-demo.html"),
    files: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            file_okay=False,
            help="Only write the patient's recording and coordinates to this folder.",
        ),
    ] = None,
) -> None:
    """Analyse a simulated patient, and compare with the truth."""
    with _working() as scratch:
        from farfield_cli import _analyze

        if files:
            _analyze.save_demo(files)
        else:
            _analyze.demo(report, scratch)


@app.command()
def run(
    kind: Annotated[str, typer.Argument(help="A kind of job, such as seeg-network or spikes.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the result.")],
    input: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=PATH",
            help="A file or folder; for a job, an earlier run's --out; or an id on the server. "
            "Repeatable.",
        ),
    ] = None,
    param: Params = None,
    option: Options = None,
    unit: Unit = None,
    frame: Frame = None,
    original: Annotated[
        list[Path] | None,
        typer.Option(help="A file that an earlier run read, where it has moved. Repeatable."),
    ] = None,
) -> None:
    """Run a job of any kind, and write its result, artifacts and provenance to a folder.

    Uses the server in FARFIELD_URL with FARFIELD_TOKEN, or else computes in this process. An
    earlier run in the folder moves to DIR/previous, and is removed once this one has succeeded.
    """
    from farfield_cli._running import _folder

    pairs = [pair.partition("=") for pair in input or []]
    paths = [Path(os.path.expanduser(value)) for _, _, value in pairs if value]  # noqa: PTH111
    # First of all, so that no failure leaves an old result looking like this run's.
    _folder.set_aside(out, keep=[*paths, *(original or [])])
    with _working() as scratch:
        from farfield_cli._running._run import run_into

        inputs = {role: value for role, _, value in pairs}
        if len(inputs) < len(pairs) or not all(inputs.values()):
            raise ClientError("Write each --input as ROLE=PATH, and name each role once.")
        options, params = _options(option, unit, frame), parse_params(param or [])
        run_into(out, kind, inputs, options, params, original or [], scratch)


class Level(StrEnum):
    participant = "participant"
    group = "group"


class _WithLabelLists(TyperCommand):
    """Reads `--participant-label 01 02` as other BIDS apps do. Click takes one value a flag."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        flag = None
        for word in args:
            if word.startswith("-") or word in list(Level):
                flag = word if word.endswith(("-label", "_label")) else None
            elif flag and spread[-1] != flag:
                spread.append(flag)
            spread.append(word)
        return super().parse_args(ctx, spread)


def _labels(entity: str) -> Any:
    flags = (f"--{entity}-label", f"--{entity}_label")
    return typer.Option(*flags, metavar="LABEL...", help=f"Only these {entity}s.")


@app.command(cls=_WithLabelLists)
def bids(
    root: Annotated[Path, typer.Argument(help="The BIDS data set.")],
    out: Annotated[Path, typer.Argument(help="The folder for the derivatives.")],
    level: Annotated[
        Level, typer.Argument(help="`group` only writes the cohort's table again.")
    ] = Level.participant,
    workflow: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="[default: seeg-network for ieeg, meg-network for meg]"),
    ] = None,
    participant: Annotated[list[str] | None, _labels("participant")] = None,
    session: Annotated[list[str] | None, _labels("session")] = None,
    task: Annotated[list[str] | None, _labels("task")] = None,
    space: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL",
            help="Use the electrodes.tsv of this space.  [default: the patient's own space with "
            "a FreeSurfer subject, MNI without]",
        ),
    ] = None,
    fs_subjects_dir: Annotated[
        Path | None,
        typer.Option(help="FreeSurfer's subjects.  [default: ROOT/derivatives/freesurfer]"),
    ] = None,
    freesurfer: Annotated[bool, typer.Option(help="Use FreeSurfer's subjects as anatomy.")] = True,
    param: Params = None,
    option: Options = None,
    unit: Unit = None,
    frame: Frame = None,
    force: Annotated[bool, typer.Option("--force", help="Also redo what is finished.")] = False,
) -> None:
    """Run a workflow on each recording of a BIDS data set, in this process.

    Writes BIDS derivatives and OUT/cohort.tsv. Skips what is finished with the same files,
    parameters and versions. Goes on past a failure, and then exits with 1.
    """
    with _working() as scratch:
        from farfield_cli._bids._cohort import Cohort
        from farfield_cli._bids._dataset import Dataset

        dataset = Dataset(root, space, fs_subjects_dir, freesurfer)
        cohort = Cohort(dataset, out, parse_params(param or []), _options(option, unit, frame))
        if level is Level.group:
            cohort.tabulate()
        else:
            labels = {"sub": participant or [], "ses": session or [], "task": task or []}
            cohort.analyse(workflow, labels, force, scratch)
