"""A real `farfield serve`, and small files to give it."""

import contextlib
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import edfio
import httpx
import numpy as np
import psutil
import pytest

from farfield_cli import Client, ClientError

FARFIELD = [sys.executable, "-m", "farfield_cli._main"]
WITH_PROBES = {"PYTHONPATH": str(Path(__file__).parent / "probe")}
CONTACTS = [f"{shaft}{number}" for shaft in "AB" for number in range(1, 5)]


def environment(**extra):
    """Free of whatever points a developer's shell at a real server."""
    ours = {name: value for name, value in os.environ.items() if not name.startswith("FARFIELD_")}
    ours["FARFIELD_JOB_NICENESS"] = "0"  # or other tests would starve the jobs
    return ours | {name: str(value) for name, value in extra.items()}


def farfield(*arguments, folder=None, **variables):
    """Run the command to its end in `folder`, with these variables in its environment."""
    command, variables = [*FARFIELD, *map(str, arguments)], environment(COLUMNS=120, **variables)
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def succeeds(*arguments, **variables):
    outcome = farfield(*arguments, **variables)
    assert outcome.returncode == 0, outcome.stderr
    return outcome.stdout


def fails(*arguments, **variables):
    outcome = farfield(*arguments, **variables)
    assert outcome.returncode == 1 and "Traceback" not in outcome.stderr, outcome.stderr
    return outcome.stdout + outcome.stderr


def eventually(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def refused(status, pattern=None):
    with pytest.raises(ClientError, match=pattern) as caught:
        yield caught
    assert caught.value.status == status, caught.value.detail


class Stack:
    """Has `url`, `token`, `data_dir`, an administrator's `client`, and `http` for raw requests."""

    def __init__(self, folder, **variables):
        self.data_dir = folder / "data dir"
        self.log = folder / "serve.log"
        self.variables = variables

    def command(self):
        return [*FARFIELD, "serve", "--data-dir", self.data_dir, "--port", "0"]

    def launch(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                self.command(), stdout=log, stderr=log, env=environment(**self.variables)
            )

    def __enter__(self):
        self.launch()
        try:
            self.url = eventually(self._announced, 180)[1]
        except BaseException:
            self.process.terminate()
            raise
        self.token = (self.data_dir / "admin-token").read_text()
        self.client = Client(self.url, self.token)
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)
        return self

    def __exit__(self, *_):
        self.client.close()
        self.http.close()
        self.process.terminate()
        self.process.wait(60)

    def _announced(self):
        assert self.process.poll() is None, self.log.read_text()
        return re.search(r"ready at (\S+)", self.log.read_text())

    @property
    def address(self):
        """The variables that point the command at this server."""
        return {"FARFIELD_URL": self.url, "FARFIELD_TOKEN": self.token}

    def new_subject(self):
        return self.client.create_subject(self.client.create_project("Tests")["id"], "s1")["id"]

    def server(self, word):
        """The launcher's own child: `postgres`, `valkey-server`, `api` or `worker`."""
        children = [c for c in psutil.Process(self.process.pid).children() if not is_gone(c)]
        return next(c for c in children if word in (c.name(), *c.cmdline()[3:4]))

    def family(self):
        """The launcher first, then all that it and they have started."""
        launcher = psutil.Process(self.process.pid)
        return [launcher, *launcher.children(recursive=True)]

    def database_url(self):
        return self.server("worker").environ()["FARFIELD_DATABASE_URL"]

    def has_blob(self, sha256):
        return any(self.data_dir.glob(f"blobs/*/{sha256}"))


def write_recording(path, seed=0):
    """Write 20 s of eight mixed sources at 256 Hz, and return the samples in volts."""
    random = np.random.default_rng(seed)
    microvolts = 20 * random.normal(size=(8, 8)) @ random.laplace(size=(8, 20 * 256))
    signals = [
        edfio.EdfSignal(row, 256, label=name, physical_dimension="uV")
        for name, row in zip(CONTACTS, microvolts, strict=True)
    ]
    edfio.Edf(signals, patient=edfio.Patient(name="Jeanne_Dupont")).write(path)
    return microvolts * 1e-6


def write_electrodes(path, names=CONTACTS):
    rows = [
        f"{name}\t{10 + 3.5 * (i % 4)}\t{15 * (i // 4)}\t{5 + i // 4}"
        for i, name in enumerate(names)
    ]
    path.write_text("\n".join(["name\tx\ty\tz", *rows]) + "\n")
    return path
