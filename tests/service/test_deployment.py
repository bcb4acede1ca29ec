"""The migrations, and what the Docker files promise that their linters do not check."""

import json
import re
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import pytest
import typer.main
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import make_url, text

from farfield_cli._main import app
from farfield_store._store import open_database
from farfield_store._tables import Base
from tests.service.harness import farfield

ROOT = Path(__file__).parents[2]


def compose(**variables):
    command = [Path(sys.executable).with_name("docker-compose"), "--env-file", "/dev/null"]
    command += ["config", "--format", "json"]
    return subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)


@pytest.fixture(scope="module")
def services():
    return json.loads(compose(POSTGRES_PASSWORD="p", REDIS_PASSWORD="r").stdout)["services"]


def test_the_migrations_build_the_tables_of_the_models(stack):
    engine = open_database(stack.database_url())
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
    engine.dispose()


def test_an_empty_database_is_refused_with_the_command_that_mends_it(stack, tmp_path):
    engine = open_database(stack.database_url())
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(text("CREATE DATABASE empty ENCODING 'SQL_ASCII' TEMPLATE template0"))
    engine.dispose()
    run = partial(
        farfield,
        FARFIELD_DATA_DIR=tmp_path,
        FARFIELD_DATABASE_URL=make_url(stack.database_url()).set(database="empty"),
        FARFIELD_REDIS_URL=f"redis+socket://{tmp_path}/unused",
    )

    assert "Run: farfield migrate" in run("worker").stderr
    assert run("migrate").returncode == 0
    assert (tmp_path / "admin-token").exists()
    assert "No worker on this host" in run("worker", "--check").stderr


def test_the_image_gets_all_that_the_wheel_needs_and_does_not_run_as_root():
    dockerfile = (ROOT / "Dockerfile").read_text()
    lines = re.findall(r"^COPY (?!--from)(.+) \S+$", dockerfile, re.MULTILINE)
    copied = {source for line in lines for source in line.split()}
    assert all((ROOT / source).exists() for source in copied)
    assert copied == set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {Path(path).parts[0] for path in [*wheel["packages"], *wheel["force-include"]]} <= copied
    assert int(re.findall(r"^USER (\d+)$", dockerfile, re.MULTILINE)[-1]) > 0


def test_compose_has_no_default_password():
    for given, missing in (("REDIS", "POSTGRES"), ("POSTGRES", "REDIS")):
        outcome = compose(**{f"{given}_PASSWORD": "x"})
        assert outcome.returncode and f"{missing}_PASSWORD" in outcome.stderr


def test_compose_runs_real_commands_with_health_checks_and_publishes_only_loopback(services):
    assert set(services) == {"postgres", "redis", "migrate", "api", "worker"}
    assert [name for name, service in services.items() if "healthcheck" not in service] == [
        "migrate"
    ]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert [port["host_ip"] for port in ports] == ["127.0.0.1"]
    commands = typer.main.get_command(app).commands
    lines = [services[name]["command"] for name in ("migrate", "api", "worker")]
    for program, name, *arguments in [*lines, services["worker"]["healthcheck"]["test"][1:]]:
        assert program == "farfield"
        commands[name].make_context(name, arguments)


def test_the_constraints_pin_every_dependency_and_name_no_registry():
    pins = (ROOT / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", pin) for pin in pins)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["dev"]]
    missing = {re.match(r"[\w.-]+", name)[0].lower() for name in wanted}
    missing -= {pin.partition("==")[0] for pin in pins}
    assert not missing, "Run: make constraints"
