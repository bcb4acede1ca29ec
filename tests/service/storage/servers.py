"""Outside servers on loopback, and Farfield's processes each with a folder of its own."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import boto3
import httpx
import psycopg
import pytest
from moto.server import ThreadedMotoServer
from sqlalchemy import make_url

from farfield_cli import Client
from tests.service.harness import FARFIELD, environment, eventually, free_port


def new_database(url):
    """Another database on the server of `url`."""
    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE template0")
    return make_url(url).set(database=name).render_as_string(hide_password=False)


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _running(command, stop=signal.SIGTERM, **options):
    with subprocess.Popen(command, **{"stdout": subprocess.DEVNULL} | options) as process:
        try:
            yield process
        finally:
            process.send_signal(stop)


@contextmanager
def debians_redis(folder):
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with _running(command, cwd=folder):
        eventually(lambda: _listens(port))
        yield f"redis://127.0.0.1:{port}/0"


@contextmanager
def debians_postgres():
    """The URL of a database whose owner is no superuser, on a server with odd settings."""
    initdb = min(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if initdb is None:
        pytest.skip("Debian's PostgreSQL is not installed")
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        options = {"cwd": home, "env": {"LC_ALL": "C"}, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:
            shutil.chown(home, "nobody")
            options["user"] = "nobody"
        create = [initdb, "-D", "data", "-U", "boss", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(create, check=True, stdout=subprocess.DEVNULL, **options)
        serve = [initdb.with_name("postgres"), "-D", "data", "-k", home, "-h", "", "-F"]
        serve += ["-c", "timezone=Pacific/Auckland", "-c", "extra_float_digits=-3"]

        def connect():
            try:
                return psycopg.connect(host=home, user="boss", dbname="postgres", autocommit=True)
            except psycopg.OperationalError:
                return None

        with _running(serve, signal.SIGINT, **options):
            with eventually(connect) as connection:
                connection.execute("CREATE USER lab")
                connection.execute("CREATE DATABASE lab OWNER lab")
            yield f"postgresql://lab@/lab?host={home}"


class S3:
    """What it holds outlives `stop`. It is read with boto3, which Farfield does not use."""

    def __init__(self):
        self._port, self._bucket = free_port(), f"test-{uuid.uuid4().hex}"
        endpoint = f"http://127.0.0.1:{self._port}"
        self.variables = {
            "FARFIELD_S3_ENDPOINT": endpoint,
            "FARFIELD_S3_BUCKET": f"{self._bucket}/lab",
            "FARFIELD_S3_ACCESS_KEY_ID": "test",
            "FARFIELD_S3_SECRET_ACCESS_KEY": "test",
        }
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        self._boto = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)

    def __enter__(self):
        self._start()
        self._boto.create_bucket(Bucket=self._bucket)
        return self

    def __exit__(self, *_):
        self._server.stop()

    def _start(self):
        self._server = ThreadedMotoServer("127.0.0.1", self._port, verbose=False)
        self._server.start()

    @contextmanager
    def down(self):
        self._server.stop()
        eventually(lambda: not _listens(self._port))
        try:
            yield
        finally:
            self._start()

    def names(self):
        found = self._boto.list_objects_v2(Bucket=self._bucket, Prefix="lab/blobs/")
        return {entry["Key"].rpartition("/")[2] for entry in found.get("Contents", [])}

    def overwrite(self, sha256, content):
        key = f"lab/blobs/{sha256[:2]}/{sha256}"
        self._boto.put_object(Bucket=self._bucket, Key=key, Body=content)


class Host(ExitStack):
    """One `farfield api` or `farfield worker`."""

    def __init__(self, folder, part, variables, token):
        super().__init__()
        self.data_dir, self.log, self.port = folder, folder.with_suffix(".log"), free_port()
        command = [*FARFIELD, part, *(["--port", str(self.port)] if part == "api" else [])]
        options = {"env": environment(FARFIELD_DATA_DIR=folder, **variables)}
        options["stderr"] = self.enter_context(self.log.open("w"))
        self.process = self.enter_context(_running(command, signal.SIGKILL, **options))
        url, headers = f"http://127.0.0.1:{self.port}", {"Authorization": f"Bearer {token}"}
        self.client = self.enter_context(Client(url, token))
        http = httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False)
        self.http = self.enter_context(http)

    def answers(self):
        assert self.process.poll() is None, self.log.read_text()
        return _listens(self.port)

    def has(self, name):
        return any(name in files + folders for _, folders, files in os.walk(self.data_dir))
