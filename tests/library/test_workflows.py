"""The library's workflows, beside the jobs that the service runs."""

import json
import pickle
import subprocess
import sys

import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

import farfield
from farfield.simulation._demo import DEMO_HEAD, DEMO_PATCHES, demo_contacts
from farfield.simulation._files import write_contacts, write_edf
from farfield.simulation._seeg import Scene, simulate_seeg
from farfield_jobs._local import run_locally
from tests.core.meg_files import simulate

CONTACTS = demo_contacts().take([k for k in range(96) if k % 4 < 2])
SCENE = Scene(duration_s=40, sfreq_hz=256, rate_hz=1)
QUICK = {"grid_mm": 6}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("Jane Roe")
    data = simulate_seeg(DEMO_HEAD, CONTACTS.positions, DEMO_PATCHES, SCENE, seed=0).data
    return {
        "recording": write_edf(folder / "seeg.edf", CONTACTS.names, data, SCENE.sfreq_hz),
        "electrodes": write_contacts(folder / "contacts.tsv", CONTACTS),
    }


@pytest.fixture(scope="module")
def result(files):
    return farfield.seeg_network(files["recording"], str(files["electrodes"]), **QUICK)


def test_seeg_equals_the_jobs(files, result, tmp_path):
    job = run_locally("seeg-network", files, QUICK, folder=tmp_path)
    assert len(result.sources) == 2
    assert result.to_dict() == job.result | {"steps": {}}
    pages = result.save_report(tmp_path / "a.html"), job.artifacts["report.html"]
    ours, theirs = (page.read_text().rpartition(">Provenance<")[0] for page in pages)
    assert "Spike rate" in ours
    assert ours == theirs


def test_a_raw_gives_what_its_edf_gives(files, result):
    raw, shares = mne.io.read_raw_edf(files["recording"], verbose="error"), []
    again = farfield.seeg_network(
        raw, files["electrodes"], progress=lambda share, _: shares.append(share), **QUICK
    )
    assert again.to_dict() == result.to_dict()
    assert not raw.preload
    assert set(raw.get_channel_types()) == {"eeg"}
    assert np.diff(shares).min() > -1e-9
    assert shares[-1] == 1


def test_a_result_prints_plots_and_pickles(result, tmp_path):
    first = result.sources[0]
    assert np.linalg.norm(first.position_mm - DEMO_PATCHES[0].position * 1e3) < 7
    assert (result.leader, result.links[0].source) == (first.name, first.name)
    assert f"{first.name} leads" in repr(result)
    assert f"<td>{first.name}</td>" in result._repr_html_()
    assert isinstance(result.plot(), Figure)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    times_s, values = result.time_course(first.name)
    assert times_s.shape == values.shape == (40 * 256,)
    copy = pickle.loads(pickle.dumps(result))
    assert json.dumps(copy.to_dict()) == json.dumps(result.to_dict())
    assert "Jane" not in copy.save_report(tmp_path / "a.html").read_text()


def test_meg_equals_the_jobs(tmp_path):
    path = simulate(tmp_path, head="sphere", duration_s=30).artifacts["recording.fif"]
    params = {"n_components": 20, "grid_mm": 10, "max_iter": 100}
    job = run_locally("meg-network", {"recording": path}, params, folder=tmp_path)
    result = farfield.meg_network(mne.io.read_raw_fif(path, verbose="error"), **params)
    assert {source.method for source in result.sources} == {"ica", "lcmv"}
    assert result.to_dict() == job.result | {"steps": {}}
    assert len(result.plot().axes) == 3
    assert "links over time" in result.save_report(tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_component": 3}, "no parameter n_component. Did you mean n_components"),
        ({"band_hz": np.array([70, 1])}, r"^band_hz must be \[low, high\]"),
        ({"grid_mm": 0}, "^grid_mm: .* 1.5"),
        ({"frame": "talairach"}, "frame: .*'mni'"),
        ({"electrodes": None}, "no montage"),
        ({"electrodes": 3}, "a table, a mapping or a DigMontage, not int"),
        ({"raw": "Jane Roe.edf"}, "^The path given as `raw` does not exist"),
        ({"raw": np.zeros((2, 2))}, "mne.io.Raw or a path, not ndarray"),
        ({"components": ["IC99"]}, "no component"),
    ],
)
def test_a_wrong_argument_is_named(files, arguments, message):
    given = {"raw": files["recording"], "electrodes": files["electrodes"]} | arguments
    with pytest.raises(farfield.InputError, match=message):
        farfield.seeg_network(**given)


UNTOUCHED = """
import os, sys, warnings
import farfield
assert not {"mne", "numpy"} & set(sys.modules)

# Other packages may add warning filters of their own when they are first imported.
import matplotlib, matplotlib.figure, mne, mne.preprocessing, nibabel, numba, numpy, pydantic
import scipy.signal, scipy.stats, threadpoolctl

blas = threadpoolctl.ThreadpoolController()
blas.limit(limits=2)

def settings():
    pools = [pool["num_threads"] for pool in blas.info()]
    return [
        dict(dict.items(matplotlib.rcParams)), mne.utils.logger.level, dict(os.environ),
        list(warnings.filters), pools, numpy.geterr(),
    ]

before = settings()
assert all(getattr(farfield, name).__name__ == name for name in farfield.__all__)
result = farfield.seeg_network(*sys.argv[1:], grid_mm=8, n_components=12, markers=False)
result.plot()
result.save_report("report.html")
for old, new in zip(before, settings()):
    assert old == new, (old, new)
print(*{name.partition(".")[0] for name in sys.modules})
"""


def test_the_library_leaves_no_trace(files, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    done = subprocess.run(
        [sys.executable, "-c", UNTOUCHED, *files.values()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    imported = set(done.stdout.split())
    assert not imported & {"fastapi", "starlette", "celery", "sqlalchemy", "redis", "pynetdicom"}
    assert {name for name in imported if name.startswith("farfield")} == {"farfield"}
    assert {path.name for path in tmp_path.rglob("*")} == {"scratch", "report.html"}
    assert set(files["recording"].parent.iterdir()) == set(files.values())
