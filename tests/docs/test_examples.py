"""The code of the README and the tutorial runs as printed, from a wheel, outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import edfio
import pytest

from tests.service.harness import environment

ROOT = Path(__file__).parents[2]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
PRINTED_URL = "http://127.0.0.1:8000"
# These install the package or start this very test.
NOT_RUN = re.compile(r"^(pip|make) .*\n", re.MULTILINE)
# Added to the README's lines, to tell which package ran and what it found.
RECORD = """
import json, pathlib
ran = {"package": farfield.__file__, "result": result.to_dict()}
pathlib.Path("ran.json").write_text(json.dumps(ran))
pathlib.Path("report.html").rename("library.html")
"""


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [kept for block in found if (kept := NOT_RUN.sub("", block))]


def run(command, folder, **variables):
    outcome = subprocess.run(
        command, cwd=folder, env=environment(**variables), capture_output=True, text=True
    )
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    return outcome.stdout


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which the wheel is installed. Its dependencies are those of the tests."""
    folder, pip = tmp_path_factory.mktemp("wheel"), [sys.executable, "-m", "pip", "--quiet"]
    run([*pip, "wheel", "--no-deps", ROOT], folder)
    (wheel,) = folder.glob("*.whl")
    run([*pip, "install", "--no-deps", "--no-compile", "--target", "site", wheel], folder)
    return folder / "site"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("newcomer")


@pytest.fixture(scope="module")
def shell(site, folder):
    path = f"{site / 'bin'}{os.pathsep}{os.environ['PATH']}"
    variables = {"PATH": path, "PYTHONPATH": site, "COLUMNS": 120, "no_proxy": "127.0.0.1"}
    return lambda code: run(["bash", "-euo", "pipefail", "-c", code], folder, **variables)


@pytest.fixture(scope="module")
def patient(shell, folder):
    """The demo patient's files as both pages make them, cut to 40 s of every other contact."""
    first, (same,) = blocks(README, "sh")[0], blocks(TUTORIAL, "sh")
    assert first.split("#")[0].split() == same.split()
    assert "-39.0, -13.0, 3.0" in shell(first)
    edf = edfio.read_edf(folder / "demo.edf", lazy_load_data=False)
    edf.drop_signals(edf.labels[1::2])
    edf.slice_between_seconds(0, 40)
    edf.write(folder / "demo.edf")


@pytest.fixture(scope="module")
def library(site, folder, patient):
    """The README's lines, and then the tutorial's, which begin with the same analysis."""
    (five_lines,), (same, *rest) = blocks(README, "python"), blocks(TUTORIAL, "python")
    assert same == five_lines
    code = "\n".join([five_lines, RECORD, *rest])
    printed = run([sys.executable, "-c", code], folder, PYTHONPATH=site)
    return json.loads((folder / "ran.json").read_text()) | {"printed": printed}


def test_five_lines_take_a_raw_to_sources_and_a_report(library, site, folder):
    assert Path(library["package"]).is_relative_to(site)
    assert len([line for line in blocks(README, "python")[0].splitlines() if line]) == 5
    first = library["result"]["sources"][0]
    assert first["position_mm"] == pytest.approx([-39, -13, 3], abs=7)
    assert first["name"] in (folder / "library.html").read_text()


def test_the_tutorial_prints_and_plots_the_result(library, folder):
    assert f"{library['result']['sources'][0]['name']} leads" in library["printed"]
    assert (folder / "sources.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("jq")), reason="needs curl and jq")
def test_the_service_answers_what_the_library_does(library, shell, folder, stack):
    (folder / "farfield-data").mkdir()
    (folder / "farfield-data/admin-token").write_text(stack.token)
    (code,) = blocks(README, "sh")[1:]
    assert re.findall(r"https?://\S+", code) == [PRINTED_URL]
    shell(code.replace(PRINTED_URL, stack.url))
    assert json.loads((folder / "result.json").read_text()) | {"steps": {}} == library["result"]
    ours, theirs = (
        (folder / name).read_text().rpartition(">Provenance<")[0]
        for name in ("library.html", "report.html")
    )
    assert "Spike rate" in ours
    assert ours == theirs
