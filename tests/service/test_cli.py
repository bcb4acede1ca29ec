"""The `farfield` command, as a user runs it."""

import json
import re
import signal
import subprocess
import sys

import pytest
import typer

from farfield_cli._commands._params import parse_params
from farfield_cli._differences import in_files, in_json
from tests.service.harness import (
    FARFIELD,
    environment,
    eventually,
    fails,
    farfield,
    succeeds,
    write_electrodes,
    write_recording,
)


@pytest.fixture
def analyze(stack, tmp_path):
    write_recording(tmp_path / "a.edf")
    write_electrodes(tmp_path / "e.tsv")
    return lambda *arguments, **variables: farfield(
        "analyze", "a.edf", "e.tsv", *arguments, folder=tmp_path, **stack.address | variables
    )


def projects(client):
    return {one["id"] for one in client.request("GET", "/v1/projects", limit=1000)["items"]}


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
def test_a_mistake_gets_a_message_and_no_traceback(analyze, client, arguments, variables, cause):
    before = projects(client)
    outcome = analyze(*arguments, **variables)
    assert outcome.returncode and cause in outcome.stderr
    assert "Traceback" not in outcome.stderr and "Warning" not in outcome.stderr
    assert projects(client) == before


@pytest.fixture
def files(tmp_path):
    write_recording(tmp_path / "a.edf")
    write_electrodes(tmp_path / "e.tsv")
    return ["--input", "recording=a.edf", "--input", "electrodes=e.tsv", "--frame", "mni"]


def test_a_run_gives_the_same_on_a_server_and_in_its_own_process(stack, files, tmp_path):
    spans = json.dumps([{"start_s": 0, "stop_s": 1}])
    options = ["--option", f"recording.bad_spans={spans}", "--param", "markers=false"]
    command = ["run", "seeg-network", *files, *options, "--param", "grid_mm=6"]
    succeeds(*command, "--out", "there", folder=tmp_path, **stack.address)
    succeeds(*command, "--out", "here", folder=tmp_path, XDG_CONFIG_HOME=tmp_path)
    there, here = (
        {path.relative_to(tmp_path / side): path for path in (tmp_path / side).rglob("*.*")}
        for side in ("there", "here")
    )
    assert there.keys() == here.keys() and "decomposition.npz" in {name.name for name in here}
    for name in here:
        if name.suffix != ".json":
            assert not list(in_files(there[name], here[name], name.name))
            continue
        old, new = (json.loads(side[name].read_text()) for side in (there, here))
        if name.name == "provenance.json":
            assert all(
                old["inputs"][r].items() >= e.items()
                for r, e in new["inputs"].items()
                if "sha256" in e
            )
            old, new = ({key: one[key] for key in ("params", "versions")} for one in (old, new))
        assert not list(in_json(old, new, str(name)))


def test_a_run_builds_on_a_job_of_the_server_and_a_failure_adds_nothing(
    stack, client, subject, recording, files, tmp_path
):
    job = client.submit("separation", {"recording": recording["id"]})["id"]
    command = ["run", "localization", "--input", f"sources={job}", *files[2:], "--out", "out"]
    succeeds(*command, "--param", "grid_mm=6", folder=tmp_path, **stack.address)
    record = json.loads((tmp_path / "out/provenance.json").read_text())
    assert (record["subject_id"], record["parents"]) == (subject, [job])
    assert "colour" in fails(*command, "--param", "colour=red", folder=tmp_path, **stack.address)
    assert len(client.request("GET", f"/v1/subjects/{subject}/electrodes")["items"]) == 1
    assert not (tmp_path / "out/result.json").exists()


def test_an_interrupted_run_leaves_no_project(stack, client, files, tmp_path):
    def jobs():
        return {job["id"] for job in client.request("GET", "/v1/jobs", limit=1000)["items"]}

    before, earlier = projects(client), jobs()
    command = [*FARFIELD, "run", "seeg-network", *files, "--out", "out"]
    variables = environment(**stack.address)
    with subprocess.Popen(command, cwd=tmp_path, env=variables, stderr=subprocess.PIPE) as process:
        eventually(lambda: jobs() - earlier)
        process.send_signal(signal.SIGTERM)
        assert not process.stderr.read().strip() and process.wait(60)
    assert projects(client) == before and not (tmp_path / "out").exists()


def test_serve_refuses_a_port_that_is_taken(stack, tmp_path):
    outcome = farfield("serve", "--port", stack.http.base_url.port, folder=tmp_path)
    assert outcome.returncode == 1 and "Choose another --port" in outcome.stderr


def test_serve_refuses_a_data_folder_that_is_in_use(stack, tmp_path):
    outcome = farfield("serve", "--data-dir", stack.data_dir, "--port", 0, folder=tmp_path)
    assert outcome.returncode == 1 and "Another Farfield" in outcome.stderr
    assert stack.http.get("/readyz").is_success


def test_the_demo_finds_its_source_and_leaves_only_the_report(tmp_path):
    outcome = farfield("demo", folder=tmp_path, TMPDIR=tmp_path)
    assert outcome.returncode == 0, outcome.stderr
    assert float(re.search(r"([\d.]+) mm away", outcome.stdout)[1]) < 5
    assert [path.name for path in tmp_path.iterdir()] == ["report-demo.html"]
