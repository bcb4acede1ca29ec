"""Jobs on one machine share its cores, and what may not be reused."""

import importlib.util
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from farfield import _threads
from farfield_worker._reuse import Software, fingerprint, is_reusable
from farfield_worker._seats import Seat
from tests.service.harness import eventually

NEIGHBOUR = (
    "import pathlib, sys; from farfield_worker._seats import Seat; "
    "Seat(pathlib.Path(sys.argv[1])); print(flush=True); input()"
)


def most_at_once(spread):
    running = set()

    def work(_):
        running.add(threading.get_ident())
        time.sleep(0.02)
        count = len(running)
        running.remove(threading.get_ident())
        return count

    return max(spread(work, range(8)))


def test_a_job_yields_cores_to_a_neighbour_and_takes_them_back(tmp_path, monkeypatch):
    monkeypatch.setattr(_threads, "_all_cores", lambda: 4)
    monkeypatch.setattr(_threads, "_count_jobs", Seat(tmp_path).count_taken)
    command, pipe = [sys.executable, "-c", NEIGHBOUR, tmp_path], subprocess.PIPE
    with _threads.threads() as spread:
        assert most_at_once(spread) == 4
        with subprocess.Popen(command, stdin=pipe, stdout=pipe) as neighbour:
            neighbour.stdout.readline()
            eventually(lambda: _threads.core_count() == 2, 5)
            assert most_at_once(spread) == 2
            neighbour.kill()
        eventually(lambda: most_at_once(spread) == 4, 5)


def described(id, result=None, **inputs):
    nothing = {"params": {}, "steps": {}, "artifacts": {}}
    return {"id": id, "kind": "k", "inputs": inputs, "result": result, **nothing}


def test_a_fingerprint_follows_results_and_software_but_not_ids():
    software = Software({"numpy": "2"}, "code")
    job = described("a", sources=described("b", {"n": 1}))
    key = fingerprint(job, software)
    assert key == fingerprint(described("c", sources=described("d", {"n": 1})), software)
    assert key != fingerprint(described("a", sources=described("b", {"n": 2})), software)
    assert key != fingerprint(job, Software({"numpy": "3"}, "code"))
    assert key != fingerprint(job, Software({"numpy": "2"}, "edited"))


def test_the_software_is_known_by_its_code_and_data_but_not_its_caches(tmp_path, monkeypatch):
    original = Software.installed()
    for package in ("farfield", "farfield_jobs", "farfield_pacs"):
        folder = Path(importlib.util.find_spec(package).origin).parent
        shutil.copytree(folder, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
        monkeypatch.delitem(sys.modules, package, raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "farfield/__pycache__").mkdir()
    (tmp_path / "farfield/__pycache__/kernel.nbi").write_text("compiled")
    assert Software.installed() == original

    seen = {original.source}
    for pattern in (
        "farfield/separation/*.py",
        "farfield/detection/spike_model.json",
        "farfield/report/**/*.html*",
        "farfield_jobs/*.py",
        "farfield_pacs/*.py",
    ):
        with next(tmp_path.glob(pattern)).open("a") as file:
            file.write("\n")
        source = Software.installed().source
        assert source not in seen, pattern
        seen.add(source)


@pytest.mark.parametrize(
    ("result", "uploads", "reusable"),
    [({"n": 1}, [], True), ({"n": 1}, [{}], False), ({"from": "job-b"}, [], False)],
)
def test_uploads_and_ids_belong_to_one_job(result, uploads, reusable):
    job = described("job-a", sources=described("job-b"))
    assert is_reusable(job, result, [], uploads) == reusable
