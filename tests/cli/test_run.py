"""`farfield run` and `farfield analyze` without a server."""

import json
import zipfile
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.io import savemat

from farfield_cli._packing import members_of, packed
from tests.service.harness import CONTACTS, farfield, write_electrodes, write_recording

RECORDING = ("--input", "recording=Jeanne_Dupont.edf")
ELECTRODES = ("--input", "electrodes=e.tsv", "--frame", "mni")
QUICK = ("--param", "markers=false", "--param", "grid_mm=6")


@pytest.fixture(autouse=True)
def volts(tmp_path):
    write_electrodes(tmp_path / "e.tsv")
    return write_recording(tmp_path / "Jeanne_Dupont.edf")


def read(path):
    return json.loads(Path(path).read_text())


def test_analyze_imports_no_server(tmp_path):
    arguments = ("analyze", "Jeanne_Dupont.edf", "e.tsv", "--frame", "mni", *QUICK)
    outcome = farfield(*arguments, folder=tmp_path, PYTHONPROFILEIMPORTTIME=1)
    assert "No epileptic source was found." in outcome.stdout, outcome.stderr[-500:]
    loaded = {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}
    assert "mne" in loaded and "<html" in (tmp_path / "report.html").read_text()
    assert not loaded & {"sqlalchemy", "psycopg", "fastapi", "uvicorn", "celery", "redis"}


def test_a_workflow_and_its_steps_feed_later_runs_and_name_no_file(command):
    command("run", "seeg-network", *RECORDING, *ELECTRODES, *QUICK, "--out", "a")
    steps = read("a/result.json")["steps"]
    assert steps == {
        s.name: read(s / "provenance.json")["job_id"] for s in Path("a/steps").iterdir()
    }
    assert read("a/provenance.json")["inputs"]["electrodes"]["options"]["frame"] == "mni"
    assert not any(b"Dupont" in file.read_bytes() for file in Path("a").rglob("*.*"))

    command("run", "coherence", "--input", "sources=a/steps/separation", "--out", "b")
    assert read("b/provenance.json")["parents"] == [steps["separation"]]
    Path("Jeanne_Dupont.edf").rename("moved.edf")
    again = ("--input", "recording=moved.edf", *ELECTRODES, *QUICK, "--input", "sources=a")
    command("run", "seeg-network", *again, "--param", 'components=["IC1"]', "--out", "c")
    assert read("c/result.json")["steps"]["separation"] == steps["separation"]
    Path("a").rename("gone")
    command("run", "report", "--input", "job=c", "--out", "d")
    assert Path("d/report.html").exists()


def test_a_changed_recording_never_stands_in_for_the_one_that_was_read(command):
    command("run", "separation", *RECORDING, "--out", "a")
    Path("Jeanne_Dupont.edf").rename("moved.edf")
    write_recording(Path("Jeanne_Dupont.edf"), seed=1)
    later = ("run", "coherence", "--input", "sources=a", "--out", "b")
    assert "has moved or changed" in command(*later, fails=True)
    command(*later, "--original", "moved.edf")


def test_a_simulation_is_analysed_and_scored(command):
    source = json.dumps([{"position_mm": [15, 7, 10]}])
    settings = (
        "--param",
        "duration_s=20",
        "--param",
        "sfreq_hz=256",
        "--param",
        f"sources={source}",
    )
    command("run", "simulation", *ELECTRODES, *settings, "--out", "truth")
    (recording,) = Path("truth").glob("*.fif")
    given = ("--input", f"recording={recording}", *ELECTRODES)
    command("run", "separation", *given, "--out", "ica")
    located = ("--input", "sources=ica", *ELECTRODES, *QUICK[2:])
    command("run", "localization", *located, "--out", "found")
    command("run", "score", "--input", "simulation=truth", "--input", "job=found", "--out", "score")
    assert [match["truth"] for match in read("score/result.json")["methods"][0]["matches"]] == [
        "S1"
    ]
    assert "its own inputs" in command("run", "spikes", *given[:2], "--out", "truth", fails=True)
    assert recording.exists()


def test_an_old_result_is_set_aside_and_the_users_files_stay(command):
    command("run", "separation", *RECORDING, "--out", "a")
    Path("a/notes.txt").write_text("mine")
    for _ in range(2):
        command("run", "separation", *RECORDING, "--param", "seed", "--out", "a", fails=True)
        assert {path.name for path in Path("a").iterdir()} == {"notes.txt", "previous"}
        assert Path("a/previous/result.json").exists()
    command("run", "spikes", *RECORDING, "--out", "a")
    made = {"result.json", "provenance.json", *read("a/provenance.json")["artifacts"]}
    assert {path.name for path in Path("a").iterdir()} == {"notes.txt", *made}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ica", *RECORDING], "Choose one of: separation"),
        (["separation"], "Its roles: recording, electrodes"),
        (["seeg-network", *RECORDING], "inputs.electrodes is required"),
        (["separation", *RECORDING, "--input", "mri=e.tsv"], "Allowed: recording, electrodes"),
        (["separation", *RECORDING, *RECORDING], "each role once"),
        (["separation", "--input", "recording=Dupont.bdf"], "does not exist"),
        (["separation", "--input", "recording=e.tsv"], "recording: The file is not a recording"),
        (["separation", *RECORDING, "--param", "colour=red"], "params.colour is not known"),
        (["separation", *RECORDING, "--option", "unit=uV"], "ROLE.NAME=VALUE"),
        (["separation", *RECORDING, "--option", "recording.unit=kg"], "recording.unit: "),
        (["separation", *RECORDING, "--frame", "mni"], "Add --input electrodes=PATH"),
        (["coherence", "--input", "sources=e.tsv"], "not the folder of a finished run"),
        (["coherence", "--input", f"sources={'0' * 8}{'-0000' * 4}{'0' * 8}"], "only a server"),
        (["pacs-export", "--input", "job=a"], "needs a PACS"),
    ],
)
def test_a_mistake_gets_one_line(command, arguments, cause):
    error = command("run", *arguments, "--out", "out", fails=True)
    assert cause in error and "Dupont" not in error and not Path("out").exists()


def write_brainvision(volts):
    channels = "".join(f"Ch{n}={name},,1,uV\n" for n, name in enumerate(CONTACTS, 1))
    Path("a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=Other.eeg\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=8\n"
        "SamplingInterval=3906.25\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}"
    )
    (volts.T * 1e6).astype("<f4").tofile("other.EEG")
    return "a.vhdr"


def write_eeglab(volts):
    labels = np.array([(name,) for name in CONTACTS], [("labels", object)])
    shape = {"nbchan": 8, "pnts": volts.shape[1], "trials": 1, "srate": 256.0}
    savemat("a.set", {"EEG": shape | {"chanlocs": labels, "data": "other.fdt"}}, appendmat=False)
    (volts.T * 1e6).astype("<f4").tofile("other.fdt")
    return "a.set"


def write_split_fif(volts):
    raw = mne.io.RawArray(volts, mne.create_info(CONTACTS, 256, "seeg"), verbose="error")
    assert len(raw.save("a_raw.fif", split_size=2**20 + 70_000, verbose="error")) > 1
    return "a_raw.fif"


@pytest.mark.parametrize("write", [write_brainvision, write_eeglab, write_split_fif])
def test_side_files_are_found_from_the_header(command, volts, write):
    command("run", "separation", "--input", f"recording={write(volts)}", "--out", "a")
    assert read("a/result.json")["channels"] == CONTACTS


def test_of_a_freesurfer_folder_only_what_is_read_is_packed(tmp_path):
    wanted = ["mri/aparc+aseg.mgz", "mri/transforms/talairach.xfm", "surf/lh.white"]
    for name in (*wanted, "mri/wm.mgz", "surf/lh.inflated", "scripts/recon-all.log"):
        (file := tmp_path / "Dupont" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(name)
    with zipfile.ZipFile(packed(members_of(tmp_path / "Dupont", tmp_path), tmp_path / "z")) as made:
        assert sorted(made.namelist()) == wanted
