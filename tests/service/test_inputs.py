"""Each kind of file that hospitals export, through the API."""

import gzip
import io
import json

import mne
import nibabel
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from tests.io import exports
from tests.io.exports import NAMES, RATE, STEP_V, counts, edf, positions_mm, table, zipped

ROWS = counts()


class Lab:
    """One subject's uploads."""

    def __init__(self, stack, subject):
        self.http, self.client, self.subject = stack.http, stack.client, subject

    def post(self, collection, content, **query):
        path = f"/v1/subjects/{self.subject}/{collection}"
        return self.http.post(path, content=content, params=query)

    def upload(self, collection, content, **query):
        answer = self.post(collection, content, **query)
        assert answer.status_code == 201, answer.text
        return answer.json()

    def refusal(self, collection, content, **query):
        answer = self.post(collection, content, **query)
        assert answer.status_code in (413, 422), answer.text
        return answer.json()["detail"]

    def ask(self, recording, what, **query):
        return self.client.request("GET", f"/v1/recordings/{recording['id']}/{what}", **query)

    def values(self, recording, **query):
        return np.array(self.ask(recording, "samples", **query)["values"])

    def correct(self, recording, **options):
        return self.client.request("PATCH", f"/v1/recordings/{recording['id']}", options)

    def preview(self, channels, contacts, rows=None, **query):
        recording = self.upload("recordings", edf(rows, channels))
        electrodes = self.upload("electrodes", table(contacts))
        return self.ask(recording, "preview", electrodes=electrodes["id"], **query)

    def placed(self, content, **query):
        contacts = self.upload("electrodes", content, **query)["contacts"]
        return {contact["name"]: contact["position_mm"] for contact in contacts}


@pytest.fixture
def lab(stack, subject):
    return Lab(stack, subject)


def by_name(items, field):
    return {item["name"]: item[field] for item in items}


def says(answer, word):
    return any(word in warning for warning in answer["warnings"])


def assert_clean_contacts(placed):
    assert list(placed) == NAMES
    assert_allclose(list(placed.values()), positions_mm(), atol=1e-4)


def test_edf_plus_d_with_gaps(lab):
    content = edf(onsets=[0, 1, 2, 3, 10, 11, 12, 13], notes=[(11.5, 0, b"7")], kind="EDF+D")
    recording = lab.upload("recordings", content)
    spans = [{"start_s": 0, "stop_s": 4}, {"start_s": 10, "stop_s": 14}]
    assert recording["segments"] == spans
    assert_allclose(
        lab.values(recording, start_s=10, stop_s=11), ROWS[:, 4 * RATE : 5 * RATE] * STEP_V
    )
    across = lab.http.get(f"/v1/recordings/{recording['id']}/samples?start_s=3&stop_s=11")
    assert across.status_code == 422 and "gap" in across.text
    preview = lab.ask(recording, "preview", show_annotations=True)
    assert preview["spans"] == spans and preview["annotations"][0]["onset_s"] == 11.5


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "EDF+D", "onsets": range(8)},
        {"kind": "EDF+C"},
        {"n_records": "   8", "record_s": b"1.000\0\0\0", "n_signals": " 010"},
    ],
    ids=["marked_edf_plus_d_without_gaps", "no_annotation_channel", "padded_header_numbers"],
)
def test_harmless_header_faults(lab, fault):
    recording = lab.upload("recordings", edf(**fault))
    assert (recording["segments"], recording["warnings"]) == ([{"start_s": 0, "stop_s": 8}], [])
    assert_allclose(lab.values(recording), ROWS * STEP_V)


def test_record_count_of_minus_one_and_a_last_record_cut_short(lab):
    assert lab.upload("recordings", edf(n_records=-1))["duration_s"] == 8
    cut = lab.upload("recordings", edf()[:-100])
    assert cut["duration_s"] == 7 and says(cut, "1 s are missing")


def test_unit_spellings(lab):
    units = [b"uv", b"\xb5V", "µV".encode(), b"nV", b"mV"]
    each = {name: {"unit": unit} for name, unit in zip(NAMES, units, strict=False)}
    values = lab.values(lab.upload("recordings", edf(each=each)))
    assert_allclose(values[:5], ROWS[:5] * STEP_V * np.c_[[1, 1, 1, 1e-3, 1e3]])


@pytest.mark.parametrize(("unit", "word"), [("", "blank"), ("V", "implausible")])
def test_blank_unit_or_implausible_amplitude_warns_and_can_be_overridden(lab, unit, word):
    recording = lab.upload("recordings", edf(each={"*": {"unit": unit}}))
    assert says(recording, word)
    assert lab.correct(recording, unit="µV")["warnings"] == []
    assert_allclose(lab.values(recording), ROWS * STEP_V)


def test_physical_minimum_above_maximum_and_a_channel_without_a_range(lab):
    each = {"B1": {"low": 3000, "high": -3000}, "B2": {"low": 0, "high": 0}}
    recording = lab.upload("recordings", edf(each=each))
    assert_allclose(lab.values(recording, channels="B1")[0], -ROWS[5] * STEP_V)
    assert by_name(recording["channels"], "unit")["B2"] == "uncalibrated"
    assert lab.ask(recording, "preview")["left_out"] == [{"name": "B2", "reason": "uncalibrated"}]


@pytest.mark.parametrize(
    ("text", "encoding", "named"),
    [
        ("crise débute", "latin-1", 0),
        ("発作開始", "shift_jis", 0),
        ("发作开始", "gbk", 0),
        ("발작", "cp949", 1),
    ],
)
def test_legacy_encodings_in_annotations_and_headers(lab, text, encoding, named):
    raw = text.encode(encoding)
    content = edf(notes=[(2, 0, raw)], patient=raw, each={"B5": {"label": raw}})
    recording = lab.upload("recordings", content, **({"encoding": encoding} if named else {}))
    assert recording["channels"][-1]["name"] == text
    assert lab.ask(recording, "preview", show_annotations=True)["annotations"][0]["label"] == text


def test_mixed_or_fractional_sampling_rates(lab):
    content = edf([*ROWS, np.arange(8)], [*NAMES, "Pulse"], record_s=1.0006)
    recording = lab.upload("recordings", content)
    rates = by_name(recording["channels"], "sfreq_hz")
    assert_allclose([recording["sfreq_hz"], rates["Pulse"]], [RATE / 1.0006, 1 / 1.0006])
    assert_allclose(lab.values(recording), ROWS * STEP_V)
    assert lab.values(recording, channels="Pulse").shape == (1, 8)


def test_duplicate_labels(lab):
    recording = lab.upload("recordings", edf(ROWS[:3], ["B1", "B2", "B1"]))
    assert [channel["name"] for channel in recording["channels"]] == ["B1", "B2", "B1 (2)"]
    assert says(recording, "Duplicate")
    assert_allclose(lab.values(recording, channels="B1 (2)")[0], ROWS[2] * STEP_V)


def test_spellings_of_a_contact(lab):
    spelled = {"POL A'1": "A'1", "SEEG A'02": "A'2", "a´3": "A'3", "A’4": "A'4", "A1": "A1"}
    spelled |= {"EEG A2-Ref": "A2", "A3.": "A3", "RPHP 8": "RPHP8", "Bp1": "B'1", "Bp2": "B'2"}
    preview = lab.preview(list(spelled), list(spelled.values()))
    assert by_name(preview["channels"], "contacts") == {k: [v] for k, v in spelled.items()}


def test_depth_contacts_with_scalp_names(lab):
    depth = ["C1", "C2", "C3", "C4", "O1", "O2", "A1", "A2"]
    scalp = ["EEG C3-Ref", "EEG Cz-Ref", "EEG F4-Ref"]
    recording = lab.upload("recordings", edf(None, scalp + depth))
    electrodes = lab.upload("electrodes", table(depth))["id"]
    types = by_name(lab.ask(recording, "preview", electrodes=electrodes)["channels"], "type")
    assert types == dict.fromkeys(scalp, "eeg") | dict.fromkeys(depth, "seeg")
    assert lab.correct(recording, types={"A1": "eeg"})["revision"] == 2
    assert "A1" not in lab.ask(recording, "preview", electrodes=electrodes)["signals"]


def test_dc_ekg_trigger_spo2_flat_or_saturated_channels(lab):
    rows = counts(14)
    rows[1], rows[2] = 0, np.clip(200 * rows[2], -30000, 30000)
    preview = lab.preview([*NAMES, "DC01", "EKG1", "TRIG", "SpO2"], NAMES, rows)
    assert by_name(preview["left_out"], "reason") == {
        **{"A'2": "flat", "A'3": "saturated", "DC01": "of type misc", "EKG1": "of type ecg"},
        **{"TRIG": "of type stim", "SpO2": "of type misc"},
    }


def test_contacts_out_of_order_and_a_missing_contact(lab):
    names = ["B10", "B2", "A'2", "B1", "B9", "B3", "A'1", "B5"]
    signals = lab.preview(names, names, montage="bipolar")["signals"]
    assert signals == ["B1-B2", "B2-B3", "B9-B10", "A'1-A'2"]


def test_already_bipolar(lab):
    preview = lab.preview(["A'1-A'2", "A'2-A'3", "B1-2"], NAMES, montage="bipolar")
    contacts = [channel["contacts"] for channel in preview["channels"]]
    assert contacts == [["A'1", "A'2"], ["A'2", "A'3"], ["B1", "B2"]]
    assert len(preview["signals"]) == 3


def test_average_referenced_or_interpolated_data(lab):
    rows = counts(seconds=30).astype(float)
    rows[2] = (rows[1] + rows[3]) / 2
    recording = lab.upload("recordings", edf(np.rint(rows - rows.mean(0)), records=30))
    job = lab.client.submit("separation", {"recording": recording["id"]}, {"refine": False})
    result = lab.client.wait(job["id"], timeout_s=120)
    assert result["rank"] == len(result["components"]) == 8


def test_fif_in_split_parts_renamed_or_not_and_gzipped(lab, tmp_path):
    rows = counts(seconds=40)
    parts = exports.fif(exports.raw(rows), tmp_path, "Dupont_raw.fif", split_size=2**20 + 200_000)
    first, *_ = contents = list(parts.values())
    assert len(parts) == 3
    renamed = {f"{name}.FIF": content for name, content in zip("cab", contents, strict=True)}
    whole = gzip.compress(exports.fif(exports.raw(rows), tmp_path)["clip_raw.fif"])
    for content in (zipped(parts), zipped(renamed), whole):
        values = lab.values(lab.upload("recordings", content), channels="B1")
        assert_allclose(values[0], rows[5] * STEP_V, rtol=1e-6)
    missing = lab.refusal("recordings", first)
    assert "Part 2" in missing and "raw-1.fif" in missing and "Dupont" not in missing


def test_a_stored_file_name_never_reaches_outside_the_upload(lab, tmp_path):
    files = exports.brainvision(ROWS, data_file=str(tmp_path / "outside.eeg"))
    (tmp_path / "outside.eeg").write_bytes(files.pop("clip.eeg"))
    assert "missing" in lab.refusal("recordings", zipped(files))


@pytest.mark.parametrize("kind", ["bdf", "brainvision", "eeglab", "bids"])
def test_formats_are_read_by_content(lab, kind):
    content = {
        "bdf": edf(bdf=True),
        "brainvision": zipped({k.upper(): v for k, v in exports.brainvision(ROWS).items()}),
        "eeglab": exports.eeglab(ROWS),
        "bids": zipped({"README": "x", "sub-1/ieeg/sub-1_task-a_ieeg.edf": edf()}),
    }[kind]
    recording = lab.upload("recordings", content, filename="CLIP.TXT")
    assert by_name(recording["channels"], "type") == dict.fromkeys(NAMES, "seeg")
    assert_allclose(lab.values(recording), ROWS * STEP_V, rtol=1e-6)


def test_names_and_birth_dates_are_never_returned_or_logged(lab, stack):
    name = b"Ozanne"
    each = {"*": {"transducer": name, "filter": name, "reserved": name}, "B1": {"unit": name}}
    content = edf(
        patient=b"1 F 02-MAY-1951 " + name, recording=name, each=each, notes=[(1, 0, name)]
    )
    recording = lab.upload("recordings", content, filename="Ozanne.edf")
    seen = [
        recording,
        lab.ask(recording, "preview"),
        lab.upload("events", content),
        lab.refusal("recordings", content[:3000], filename="Ozanne.edf"),
        lab.refusal("recordings", zipped({"Ozanne_1.edf": content, "Ozanne_2.edf": content})),
        stack.log.read_text(),
    ]
    assert "ozanne" not in json.dumps(seen).lower() and "MAY-1951" not in json.dumps(seen)
    assert lab.upload("events", content, show_labels=True)["events"][0]["label"] == "Ozanne"


def test_a_header_that_lies_about_its_size_is_refused(lab):
    assert "99,999,999 records" in lab.refusal("recordings", edf(n_records=99999999))
    assert "FARFIELD_MAX_CHANNELS" in lab.refusal("recordings", edf(n_signals=9999))
    assert "truncated" in lab.refusal("recordings", edf(each={"*": {"n": 99999999}}))


def test_tables_however_they_were_saved(lab):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [["Implantation"], [], ["name", "x", "y", "z"]]:
        book.active.append(row)
    for name, point in zip(NAMES, positions_mm().tolist(), strict=True):
        book.active.append([name, *point])
    book.save(buffer)
    french = "Contacts repérés\r\n\r\n" + table(separator=";").replace(".", ",")
    for content in (
        buffer.getvalue(),
        french.encode("cp1252"),
        table(header="label R A S", separator=",").encode("utf-8-sig"),
        ("# exported\n" + table(header="", separator="  ")).encode("utf-16"),
    ):
        assert_clean_contacts(lab.placed(content))


def test_slicer_gardel_and_fif_positions_are_read_in_ras(lab, tmp_path):
    lps = list(zip(NAMES, (positions_mm() * [-1, -1, 1]).tolist(), strict=True))
    fcsv = "# Markups fiducial file version = 4.11\n# CoordinateSystem = LPS\n"
    fcsv += "".join(f"1,{x},{y},{z},0,0,0,1,1,1,0,{name},,\n" for name, (x, y, z) in lps)
    points = [{"label": name, "position": point} for name, point in lps]
    markups = {
        "markups": [{"type": "Fiducial", "coordinateSystem": "LPS", "controlPoints": points}]
    }
    raw = exports.raw(ROWS)
    places = dict(zip(NAMES, positions_mm() / 1000, strict=True))
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    for content in (fcsv, json.dumps(markups), exports.fif(raw, tmp_path)["clip_raw.fif"]):
        assert_clean_contacts(lab.placed(content))
    indices = zip(NAMES, positions_mm() + 101, strict=True)
    gardel = "MRI_voxel\n" + "".join(
        f"{n[:-1]}\t{n[-1]}\t{x}\t{y}\t{z}\n" for n, (x, y, z) in indices
    )
    affine = nibabel.affines.from_matvec(np.eye(3), [-100, -100, -100])
    anatomy = lab.upload("anatomies", brain_volume(affine, (200, 200, 200)))
    assert_clean_contacts(lab.placed(gardel + "MRI_FS\nB\t1\t0\t0\t0\n", anatomy=anatomy["id"]))


def brain_volume(affine, shape):
    x, y, z = np.ogrid[tuple(slice(n) for n in shape)]
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    squares = sum(
        ((k - n / 2) * size) ** 2 for k, n, size in zip((x, y, z), shape, sizes, strict=True)
    )
    image = nibabel.Nifti1Image((squares < 70**2).astype(np.uint8), affine)
    image.set_sform(affine, "scanner")
    return image.to_bytes()


def test_units_unstated_or_wrongly_stated(lab):
    for scale, unit in ((1000, "m"), (10, "cm")):
        electrodes = lab.upload("electrodes", table(points=positions_mm() / scale))
        assert electrodes["unit"] == unit and says(electrodes, "inferred")
        assert_clean_contacts(by_name(electrodes["contacts"], "position_mm"))
    assert says(lab.upload("electrodes", table(header="name x_m y_m z_m")), "states the unit m")
    assert "unit=mm" in lab.refusal("electrodes", table(), unit="m")


def test_voxel_indices(lab):
    affine = np.array([[-2, 0, 0, 180], [0, 0, 2, -180], [0, -2, 0, 180], [0, 0, 0, 1.0]])
    content = table(points=nibabel.affines.apply_affine(np.linalg.inv(affine), positions_mm()))
    assert "voxel indices" in lab.refusal("electrodes", content)
    anatomy = lab.upload("anatomies", brain_volume(affine, (180, 180, 180)))
    electrodes = lab.upload("electrodes", content, anatomy=anatomy["id"])
    assert electrodes["frame"] == "scanner"
    assert_clean_contacts(by_name(electrodes["contacts"], "position_mm"))


def test_rows_without_a_position_and_rows_in_conflict(lab):
    electrodes = lab.upload("electrodes", table() + "B6\tn/a\tn/a\tn/a\nEKG\t0\t0\t0\n")
    assert_clean_contacts(by_name(electrodes["contacts"], "position_mm"))
    assert [row["name"] for row in electrodes["left_out"]] == ["B6", "EKG"]
    assert "rows 7, 12" in lab.refusal("electrodes", table() + "B1\t1\t2\t3\n")
    shared = lab.refusal("electrodes", table() + table(["B6"], positions_mm()[:1], header=""))
    assert "row 2" in shared and "row 12" in shared


def test_scanner_ras_against_surface_ras(lab, data):
    """The same contacts in either frame lie alike in the skull, and a stray one is reported."""
    folder = data / "seeg-anatomy"
    volume = nibabel.load(folder / "aparc+aseg.mgz").header
    to_scanner = volume.get_vox2ras() @ np.linalg.inv(volume.get_vox2ras_tkr())
    files = ("aparc+aseg.mgz", "sample_seeg_inner_skull_surface")
    anatomy = lab.upload("anatomies", zipped({n: (folder / n).read_bytes() for n in files}))
    names = [*NAMES, "X1"]
    surface = np.vstack([positions_mm(), [95, 0, 0]])
    recording = lab.upload("recordings", edf(None, names, records=12))
    reports = []
    for frame, points in (
        ("surface", surface),
        ("scanner", nibabel.affines.apply_affine(to_scanner, surface)),
    ):
        electrodes = lab.upload("electrodes", table(names, points), frame=frame)
        inputs = {"recording": recording, "electrodes": electrodes, "anatomy": anatomy}
        params = {"head_model": "infinite"}
        job = lab.client.submit("seeg-network", {k: v["id"] for k, v in inputs.items()}, params)
        result = lab.client.wait(job["id"], timeout_s=120)
        assert result["frame"] == frame
        reports.append([warning for warning in result["warnings"] if "outside" in warning])
    assert reports[0] == reports[1] and "X1" in reports[0][0]


def test_events_in_every_format_give_the_same_onsets(lab):
    trigger = np.zeros(8 * RATE)
    trigger[384:400] = trigger[1088:1100] = 50
    for content in (
        edf(notes=[(1.5, 0, b"5"), (4.25, 0, b"5")]),
        edf([*ROWS, trigger], [*NAMES, "TRIG"]),
        "onset\tduration\ttrial_type\n1.5\tn/a\t5\n4.25\t0\t5\n",
        "Event;Time (ms)\n5;1500,0\n5;4250,0\n",
        "// AnyWave Marker File\n5\t-1\t1.5\t0\n5\t-1\t4.25\t0\tB1,\n",
    ):
        events = lab.upload("events", content)["events"]
        assert [(event["onset_s"], event["label"]) for event in events] == [(1.5, "5"), (4.25, "5")]
    listed = lab.upload("events", " 384 0 5\n1088 0 5\n")["events"]
    assert [event["sample"] for event in listed] == [384, 1088]
