"""The `farfield` command, as a user runs it."""

import re
import subprocess
import sys

import pytest
import typer

from farfield_cli._commands._params import parse_params
from tests.service.harness import FARFIELD, environment, write_electrodes, write_recording


def farfield(folder, *arguments, **variables):
    command = [*FARFIELD, *map(str, arguments)]
    variables = environment(COLUMNS=120, **variables)
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


@pytest.fixture
def analyze(stack, tmp_path):
    write_recording(tmp_path / "a.edf")
    write_electrodes(tmp_path / "e.tsv")
    server = {"FARFIELD_URL": stack.url, "FARFIELD_TOKEN": stack.token}
    return lambda *arguments, **variables: farfield(
        tmp_path, "analyze", "a.edf", "e.tsv", *arguments, **server | variables
    )


def test_help_imports_nothing_heavy():
    code = "import sys, farfield_cli._main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "sqlalchemy", "fastapi", "celery", "pydantic"} & set(loaded)


def test_params_are_json_or_text_and_may_be_nested():
    pairs = ["band_hz=[1, 40]", "separation.method=infomax", "separation.seed=3", "x=null"]
    assert parse_params(pairs) == {
        "band_hz": [1, 40],
        "separation": {"method": "infomax", "seed": 3},
        "x": None,
    }
    for bad in (["seed"], ["a=1", "a.b=2"]):
        with pytest.raises(typer.BadParameter):
            parse_params(bad)


def test_analyze_on_a_server_finds_no_source_in_noise(analyze, tmp_path):
    outcome = analyze("--frame", "mni", "--unit", "mm", "--report", "out.html")
    assert outcome.returncode == 0, outcome.stderr
    assert "No epileptic source was found." in outcome.stdout
    assert "<html" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "variables", "cause"),
    [
        (["--param", "colour=red"], {}, "params.colour is not known"),
        (["--report", "missing/r.html"], {}, "folder does not exist"),
        ([], {"FARFIELD_TOKEN": "wrong"}, "token is not valid"),
        ([], {"FARFIELD_TOKEN": ""}, "FARFIELD_TOKEN is not"),
        ([], {"FARFIELD_URL": "localhost:8000"}, "must look like"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(analyze, arguments, variables, cause):
    outcome = analyze(*arguments, **variables)
    assert outcome.returncode and cause in outcome.stderr
    assert "Traceback" not in outcome.stderr


def test_serve_refuses_a_port_that_is_taken(stack, tmp_path):
    outcome = farfield(tmp_path, "serve", "--port", stack.http.base_url.port)
    assert outcome.returncode == 1 and "Choose another --port" in outcome.stderr


def test_serve_refuses_a_data_folder_that_is_in_use(stack, tmp_path):
    outcome = farfield(tmp_path, "serve", "--data-dir", stack.data_dir, "--port", 0)
    assert outcome.returncode == 1 and "Another Farfield" in outcome.stderr
    assert stack.http.get("/readyz").is_success


def test_the_demo_finds_its_source_and_leaves_only_the_report(tmp_path):
    outcome = farfield(tmp_path, "demo", TMPDIR=tmp_path)
    assert outcome.returncode == 0, outcome.stderr
    assert float(re.search(r"([\d.]+) mm away", outcome.stdout)[1]) < 5
    assert [path.name for path in tmp_path.iterdir()] == ["report-demo.html"]
