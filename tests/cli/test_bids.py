"""`farfield bids`: which files belong together, and what a cohort's run leaves."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest

from farfield._errors import InputError
from farfield.simulation._demo import DEMO_HEAD, DEMO_PATCHES, demo_contacts
from farfield.simulation._files import write_contacts, write_edf
from farfield.simulation._seeg import Scene, simulate_seeg
from farfield_cli._bids._dataset import Dataset
from tests.service.harness import write_electrodes, write_recording

QUICK = ("--param", "markers=false", "--param", "grid_mm=6")
RUN = "sub-1/ses-a/ieeg/sub-1_ses-a_task-rest_run-01"


def put(root, name, text="x"):
    (path := root / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def paired(root, *names, datatype="ieeg", space=None):
    """The inputs of the first recording, among these files."""
    for name in names:
        put(root, name, "{}" if name.endswith(".json") else "x")
    dataset = Dataset(root, space, None, True)
    roles = ["anatomy", "electrodes"] if datatype == "ieeg" else ["anatomy"]
    return dataset.inputs(dataset.recordings(datatype)[0], roles, root / "cache")


def test_the_nearest_table_applies_and_json_is_merged(tmp_path):
    put(tmp_path, "task-rest_ieeg.json", '{"PowerLineFrequency": 50, "TaskName": "far"}')
    put(tmp_path, f"{RUN}_ieeg.json", '{"TaskName": "near"}')
    tables = ["channels.tsv", "sub-1/sub-1_channels.tsv", f"{RUN[:-1]}2_channels.tsv"]
    events = f"{RUN[:-2]}1_events.tsv"
    inputs = paired(tmp_path, f"{RUN}_ieeg.edf", "sub-1/sub-1_electrodes.tsv", events, *tables)
    members = inputs.files["recording"]
    assert (members["channels.tsv"], members["events.tsv"]) == (
        tmp_path / tables[1],
        tmp_path / events,
    )
    assert json.loads(members["ieeg.json"]) == {"PowerLineFrequency": 50, "TaskName": "near"}


@pytest.mark.parametrize(
    "table",
    [
        "sub-10/ses-a/ieeg/sub-10_ses-a_electrodes.tsv",
        "sub-1/ses-a/ieeg/sub-10_ses-a_electrodes.tsv",
        "sub-1/ses-b/ieeg/sub-1_ses-b_electrodes.tsv",
        "sub-1/ses-b/ieeg/sub-1_electrodes.tsv",
        "sub-1/sub-1_ses-b_electrodes.tsv",
        "space-MNI305_electrodes.tsv",
    ],
)
def test_another_subjects_or_sessions_contacts_are_never_taken(tmp_path, table):
    with pytest.raises(InputError, match="No electrodes"):
        paired(tmp_path, f"{RUN}_ieeg.edf", table)


def test_a_misfiled_recording_and_an_ambiguous_table_are_refused(tmp_path):
    with pytest.raises(InputError, match="another subject or session"):
        paired(tmp_path / "a", "sub-1/ieeg/sub-2_task-rest_ieeg.edf")
    tables = [f"sub-1/sub-1_{entity}_channels.tsv" for entity in ("task-rest", "run-01")]
    with pytest.raises(InputError, match="apply equally"):
        paired(tmp_path / "b", f"{RUN}_ieeg.edf", *tables)


def test_the_space_follows_the_anatomy_or_the_option(tmp_path):
    tables = [
        f"sub-1/sub-1_{space}electrodes.tsv" for space in ("space-MNI305_", "space-ScanRAS_", "")
    ]
    put(tmp_path, "sub-1/sub-1_coordsystem.json", '{"iEEGCoordinateSystem": "Other"}')
    others = [f"derivatives/freesurfer/{name}/mri/aseg.mgz" for name in ("sub-10", "sub-1_ses-b")]
    inputs = paired(tmp_path, f"{RUN}_ieeg.edf", *tables, *others)
    assert "MNI305" in inputs.electrodes and "MNI305 was taken" in inputs.notes[-1]
    assert inputs.anatomy is None
    inputs = paired(tmp_path, "derivatives/freesurfer/sub-1/mri/aseg.mgz")
    assert "ScanRAS" in inputs.electrodes and inputs.anatomy == "sub-1"
    assert "MNI305" in paired(tmp_path, space="mni305").electrodes
    with pytest.raises(InputError, match="MNI305, ScanRAS"):
        paired(tmp_path, space="ACPC")


def test_meg_takes_only_its_own_sessions_transform(tmp_path):
    names = [f"sub-1/ses-{s}/meg/sub-1_ses-{s}_task-rest_meg.fif" for s in "ab"]
    names += ["sub-1/ses-a/meg/sub-1_ses-a_acq-crosstalk_meg.fif"]
    subject = "derivatives/freesurfer/sub-1"
    names += [f"{subject}/bem/{n}" for n in ("inner_skull.surf", "x-trans.fif", "ses-b-trans.fif")]
    assert paired(tmp_path, *names, datatype="meg").anatomy is None
    own = f"{subject}/bem/sub-1_ses-a-trans.fif"
    assert tmp_path / own in paired(tmp_path, own, datatype="meg").files["anatomy"].values()


def table():
    with Path("out/cohort.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_a_cohort_goes_on_past_a_failure_and_resumes(command, tmp_path):
    root = tmp_path / "raw"
    edfs = [put(root, f"sub-{n}/ses-a/ieeg/sub-{n}_ses-a_task-rest_ieeg.edf") for n in "123"]
    tables = [put(root, f"sub-{n}/sub-{n}_space-MNI305_electrodes.tsv") for n in "123"]
    write_electrodes(tables[0]), write_electrodes(tables[1]), write_recording(edfs[1])
    put(root, "sub-3/sub-3_channels.tsv", "name\ttype\tstatus\nB'4\tSEEG\tbad\n")
    contacts = demo_contacts()
    patch = replace(DEMO_PATCHES[0], amplitude_sd=12)
    data = simulate_seeg(DEMO_HEAD, contacts.positions, [patch], Scene(20, 256, 1), 0).data
    write_edf(edfs[2], contacts.names[:24], data[:24], 256), write_contacts(tables[2], contacts)

    assert "1 of 3 recordings failed" in command("bids", root, "out", *QUICK, fails=True)
    failed, empty, found = table()
    assert (failed["status"], empty["status"], found["status"]) == ("failed", "no source", "source")
    assert "The input holds no recording" in failed["error"]
    prefix = "out/sub-{0}/ses-a/ieeg/sub-{0}_ses-a_task-rest_desc-seegNetwork{1}".format
    source = json.loads(Path(prefix(3, "_result.json")).read_text())["sources"][0]
    assert [float(found[f"{axis}_mm"]) for axis in "xyz"] == source["position_mm"]
    assert (found["participant_id"], found["session"], found["frame"]) == ("sub-3", "a", "mni")
    channels = json.loads(Path(prefix(3, "Separation_result.json")).read_text())["channels"]
    assert "B'3" in channels and "B'4" not in channels
    description = json.loads(Path("out/dataset_description.json").read_text())
    assert description["GeneratedBy"][0]["Name"] == "Farfield"

    write_recording(edfs[0])
    labels = ("participant", "--participant-label", "1", "sub-2")
    first, second, *_ = command("bids", root, "out", *labels, *QUICK).splitlines()
    assert "skipped" not in first and "skipped" in second
    assert [row["status"] for row in table()] == ["no source", "no source", "source"]

    tables[2].write_text("nothing")
    command("bids", root, "out", *QUICK, fails=True)
    assert table()[2]["status"] == "failed"
    assert [path.name[-11:] for path in Path("out/sub-3").rglob("*.*")] == ["status.json"]
    changed = ("--participant_label", "2", *QUICK, "--param", "start_s=60")
    assert "1 of 1" in command("bids", root, "out", *changed, fails=True)
    assert "2 failed" in command("bids", root, "out", "group")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere", "out"], "no sub-* folder"),
        (["raw", "raw"], "a folder of its own"),
        (["raw", "out", "--participant-label", "7"], "Give --participant-label as: 1"),
        (["raw", "out", "--workflow", "meg-network"], "no meg recording"),
        (["raw", "out", "--workflow", "score"], "Choose from: seeg-network"),
        (["raw", "out", "--param", "colour=red"], "params.colour is not known"),
    ],
)
def test_a_mistake_in_the_command_writes_nothing(command, tmp_path, arguments, cause):
    put(tmp_path, f"raw/{RUN}_ieeg.edf")
    assert cause in command("bids", *arguments, fails=True) and not Path("out").exists()
