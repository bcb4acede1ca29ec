"""`farfield analyze` and `farfield demo`: from two files to a table and a report."""

import math
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from farfield.simulation._demo import write_demo
from farfield_cli._client import Client, Json
from farfield_cli._packing import members_of
from farfield_cli._running import _on_server
from farfield_cli._running._in_process import Workspace
from farfield_cli._running._request import Request, kind_named, status

# Channel names and messages are text, never markup.
_out = Console(markup=False, highlight=False, emoji=False)


def _request(
    files: Mapping[str, Path], options: Mapping[str, Json], params: Json, scratch: Path
) -> Request:
    inputs = {role: members_of(path, scratch / "cache") for role, path in files.items()}
    return Request.of(kind_named("seeg-network"), inputs, options, params)


def _run(client: Client | None, request: Request, report: Path, scratch: Path) -> Json:
    if client:
        with client, _on_server.finished(client, request, "Analysis", scratch) as done:
            client.download(done.id, "report.html", report)
        result, warnings = done.result, done.warnings
    else:
        workspace = Workspace(scratch)
        job = workspace.run(request, "Analysis")
        shutil.copyfile(job.artifacts["report.html"], report)
        result, warnings = job.result or {}, workspace.warnings
    return result | {"warnings": list(dict.fromkeys([*warnings, *result["warnings"]]))}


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


def analyze(
    files: Mapping[str, Path],
    options: Mapping[str, Json],
    params: Json,
    report: Path,
    scratch: Path,
) -> None:
    request = _request(files, options, params, scratch)
    _print_result(_run(_on_server.server(), request, report, scratch))
    _print_ending(report)


def save_demo(folder: Path) -> None:
    truth = write_demo(folder)
    print(f"Recording: {truth.recording}")
    print(f"Electrodes: {truth.electrodes}, in the frame {truth.frame}")
    print(f"True position of the leading source: {_point(truth.position_mm)} mm")


def demo(report: Path, scratch: Path) -> None:
    status.print("Simulating a patient.")
    truth = write_demo(scratch / "patient")
    files = {"recording": truth.recording, "electrodes": truth.electrodes}
    request = _request(files, {"electrodes": {"frame": truth.frame}}, {}, scratch)
    result = _run(None, request, report, scratch)
    _print_result(result)
    print(f"True position:  {_point(truth.position_mm)} mm")
    if result["sources"]:
        found = result["sources"][0]["position_mm"]
        print(
            f"Found position: {_point(found)} mm, {math.dist(found, truth.position_mm):.1f} mm away"
        )
    _print_ending(report)
