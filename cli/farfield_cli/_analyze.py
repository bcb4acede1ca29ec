"""`farfield analyze` and `farfield demo`: from two files to a table and a report."""

import contextlib
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from farfield_cli._client import Client, ClientError, Json

# Channel names and messages are text, never markup.
_out = Console(markup=False, highlight=False, emoji=False)
_status = Console(stderr=True, markup=False, highlight=False, emoji=False)


@dataclass(frozen=True)
class Analysis:
    recording: Path
    electrodes: Path
    report: Path
    electrode_options: Mapping[str, str | None]
    params: Mapping[str, Any] = field(default_factory=dict)


@contextlib.contextmanager
def _embedded() -> Iterator[Client]:
    """A private service for this run, erased afterwards with its copy of the recording."""
    from farfield_cli._stack import running_stack
    from farfield_store._settings import Settings

    _status.print("Starting Postgres, Valkey, the API and a worker for this run.")
    # It must neither leave the recording in a real server's bucket nor take that server's port.
    for name in list(os.environ):
        if name.upper().startswith(("FARFIELD_S3_", "FARFIELD_LISTENER_")):
            del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="farfield-") as folder:
        settings = Settings(data_dir=Path(folder), database_url="", redis_url="")
        with running_stack(settings, quiet=True) as stack, Client(stack.url, stack.token) as client:
            yield client


def _connect() -> contextlib.AbstractContextManager[Client]:
    url, token = os.environ.get("FARFIELD_URL"), os.environ.get("FARFIELD_TOKEN")
    if url and not token:
        raise ClientError("FARFIELD_URL is set, but FARFIELD_TOKEN is not. Set both or neither.")
    return Client(url, token) if url and token else _embedded()


def _new_subject(client: Client) -> str:
    """In a project of its own, which no other user sees. Neither is named after the file."""
    project = client.create_project(f"Analysis of {datetime.now():%Y-%m-%d %H:%M:%S}")
    return str(client.create_subject(project["id"], "subject-1")["id"])


def _run(client: Client, analysis: Analysis) -> Json:
    subject_id = _new_subject(client)
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, TextColumn("{task.description}", markup=False), console=_status) as bar:
        # The small file goes first, so that a fault in it shows before a long upload.
        electrodes = client.upload(
            subject_id,
            "electrodes",
            analysis.electrodes,
            on_progress=None,
            **analysis.electrode_options,
        )
        sending = bar.add_task("Upload", total=1)
        recording = client.upload(
            subject_id,
            "recordings",
            analysis.recording,
            on_progress=lambda share: bar.update(sending, completed=share),
        )
        inputs = {"recording": recording["id"], "electrodes": electrodes["id"]}
        job_id = client.submit("seeg-network", inputs, analysis.params)["id"]
        working = bar.add_task("Analysis", total=1)

        def show(job: Json) -> None:
            stage = job["stage"] or job["state"]
            bar.update(working, completed=job["progress"], description=f"Analysis: {stage}")

        try:
            result = client.wait(job_id, on_progress=show)
        except KeyboardInterrupt:
            with contextlib.suppress(ClientError):
                client.request("POST", f"/v1/jobs/{job_id}/cancel")
            raise
    client.download(job_id, "report.html", analysis.report)
    warnings = [*recording["warnings"], *electrodes["warnings"], *result["warnings"]]
    return result | {"warnings": list(dict.fromkeys(warnings))}


def _point(position_mm: Any) -> str:
    return ", ".join(f"{value:.1f}" for value in position_mm)


def _print_result(result: Json) -> None:
    table = Table(box=None, pad_edge=False)
    position = f"Position (mm, {result['frame']})"
    for title in ("Source", position, "95% radius", "GOF", "Reliability", "Nearest", "Leads"):
        table.add_column(title, overflow="fold")
    for source in result["sources"]:
        table.add_row(
            source["name"],
            _point(source["position_mm"]),
            f"{source['confidence_radius_mm']:.1f} mm",
            f"{source['gof']:.2f}",
            source["reliability"],
            source["nearest_contact"] or "",
            f"{source['out_strength']:.2f}",
        )
    _out.print(table if result["sources"] else "No epileptic source was found.")
    for one in result.get("candidates", ()):
        print(f"Candidate {one['name']} at {_point(one['position_mm'])} mm: {one['judgement']}")
    for warning in result["warnings"]:
        print(f"Warning: {warning}")


def _print_ending(report: Path) -> None:
    print(f"Report: {report.resolve()}")
    print("Research software, not a medical device.")


def analyze(analysis: Analysis) -> None:
    with _connect() as client:
        _print_result(_run(client, analysis))
    _print_ending(analysis.report)


def demo(report: Path) -> None:
    from farfield_store._settings import Settings, ensure_writable_caches

    with tempfile.TemporaryDirectory(prefix="farfield-") as folder:
        ensure_writable_caches(Settings(data_dir=Path(folder)))
        from farfield.simulation._demo import write_demo

        _status.print("Simulating a patient.")
        truth = write_demo(Path(folder))
        analysis = Analysis(truth.recording, truth.electrodes, report, {"frame": truth.frame})
        with _embedded() as client:
            result = _run(client, analysis)
    _print_result(result)
    print(f"True position:  {_point(truth.position_mm)} mm")
    if result["sources"]:
        found = result["sources"][0]["position_mm"]
        print(
            f"Found position: {_point(found)} mm, {math.dist(found, truth.position_mm):.1f} mm away"
        )
    _print_ending(report)
