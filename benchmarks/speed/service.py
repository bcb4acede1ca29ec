"""Jobs through a real `farfield serve`."""

import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import psutil

from benchmarks.speed import cases, ica, table
from benchmarks.speed.table import Bench, Row
from benchmarks.speed.timing import Timing
from farfield.simulation._files import write_contacts, write_edf
from farfield_cli import Client


@dataclass
class _Service:
    client: Client
    process: psutil.Process
    subject: str
    peak_bytes: int = 0
    """Of the largest process, sampled while jobs run."""

    def run(self, kind: str, inputs: dict[str, str], **params: Any) -> tuple[str, dict[str, Any]]:
        job = self.client.submit(kind, inputs, params)["id"]
        return job, self.client.wait(job, on_progress=self._sample)

    def print_steps(self, job: str) -> None:
        steps = self.client.request("GET", f"/v1/jobs/{job}")["steps"]
        for name, id in (steps | {"report": job}).items():
            record = self.client.request("GET", f"/v1/jobs/{id}/provenance")
            began, ended = (
                datetime.fromisoformat(record[f"{k}_at"]) for k in ("started", "finished")
            )
            print(f"  {name}: {(ended - began).total_seconds():.2f} s")

    def _sample(self, _: object) -> None:
        for child in self.process.children(recursive=True):
            with suppress(psutil.Error):
                self.peak_bytes = max(self.peak_bytes, child.memory_info().rss)


@contextmanager
def _serving(bench: Bench) -> Iterator[_Service]:
    folder = Path(tempfile.mkdtemp(dir=bench.folder))
    command = [sys.executable, "-m", "farfield_cli._main", "serve", "--port", "0"]
    plain = {name: value for name, value in os.environ.items() if not name.startswith("FARFIELD_")}
    with (log := folder / "log").open("w") as output:
        server = subprocess.Popen(
            [*command, "--data-dir", folder / "data"], stdout=output, stderr=output, env=plain
        )
    try:
        while not (ready := re.search(r"ready at (\S+)", log.read_text())):
            if server.poll() is not None:
                raise SystemExit(log.read_text())
            time.sleep(0.05)
        with Client(ready[1], (folder / "data" / "admin-token").read_text()) as client:
            subject = client.create_subject(client.create_project("Speed")["id"], "simulated")
            yield _Service(client, psutil.Process(server.pid), subject["id"])
    finally:
        server.terminate()
        server.wait()


def _mnes_infomax(bench: Bench) -> dict[str, Timing]:
    """The `infomax` row has timed it on the same file, unless the table lacks that row."""
    if bench.scale == 1 and (found := re.search(r"MNE ([\d,.]+) s", table.read("infomax"))):
        return {"MNE in the `infomax` row,": Timing(float(found[1].replace(",", "")), 0)}
    return {"MNE's Infomax alone,": ica.whole_mne(ica.Problem(cases.long_recording(bench)[1]))}


def network(bench: Bench) -> Row:
    edf = cases.long_recording(bench)[0]
    tsv = write_contacts(bench.folder / "long.tsv", cases.implantation(16))
    with _serving(bench) as service:
        client, began = service.client, time.perf_counter()
        recording = client.upload(service.subject, "recordings", edf)
        electrodes = client.upload(service.subject, "electrodes", tsv, unit="mm", frame="mni")
        inputs = {"recording": recording["id"], "electrodes": electrodes["id"]}
        job, result = service.run("seeg-network", inputs)
        client.download(job, "report.html", bench.folder / "report.html")
        ours, check = Timing(time.perf_counter() - began, service.peak_bytes), "**No source found**"
        service.print_steps(job)
        if sources := result["sources"]:
            error_mm = math.dist(sources[0]["position_mm"], 1e3 * cases.SOURCE.position)
            began = time.perf_counter()
            service.run("seeg-network", inputs, components=[sources[0]["name"]])
            check = (
                f"Source 1 of {len(sources)} lies {error_mm:.1f} mm from the truth"
                f"{'' if error_mm < 10 else ' (**wrong**)'}. Again with `components` set: "
                f"{time.perf_counter() - began:.1f} s"
            )
    work = f"From upload to report, {10 * bench.scale:g} min of 128 contacts at 1,024 Hz"
    return Row(work, ours, _mnes_infomax(bench), check=check)


def trivial(bench: Bench) -> Row:
    data = cases.simulate(2, 20, 256)[:4]
    edf = write_edf(bench.folder / "short.edf", ["A1", "A2", "A3", "A4"], data, 256)
    seconds = {}
    with _serving(bench) as service:
        inputs = {"recording": service.client.upload(service.subject, "recordings", edf)["id"]}
        for kind in ("coherence", "separation"):
            began = time.perf_counter()
            service.run(kind, inputs)
            seconds[kind] = time.perf_counter() - began
    verdict = "Both are under 2 s" if max(seconds.values()) < 2 else "**Over 2 s**"
    return Row(
        "The first job after a start, from submission to result: h² of 4 x 5,120",
        Timing(seconds["coherence"], service.peak_bytes),
        check=f"A separation then takes {seconds['separation']:.2f} s. {verdict}",
    )
