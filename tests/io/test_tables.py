import json

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from farfield._errors import InputError, LimitError
from farfield.io.recordings._recording import Event
from tests.io import exports
from tests.io.exports import NAMES, edf, positions_mm, table, zipped

POINTS = positions_mm()
LPS = POINTS * [-1, -1, 1]


def lines(pattern, points=POINTS):
    return "".join(
        pattern.format(name=name, shaft=name[:-1], n=name[-1], k=k + 1, x=x, y=y, z=z) + "\n"
        for k, (name, (x, y, z)) in enumerate(zip(NAMES, points, strict=True))
    )


SAME_CONTACTS = {
    "shaft_and_number": "Electrode,Contact,X,Y,Z\n" + lines("{shaft},{n},{x},{y},{z}"),
    "shaft_and_number_without_header": lines("{shaft}\t{n}\t{x}\t{y}\t{z}"),
    "row_numbers": ",name,x,y,z\n" + lines("{k},{name},{x},{y},{z}"),
    "row_numbers_from_r": '"name" "x" "y" "z"\n' + lines('"{k}" "{name}" {x} {y} {z}'),
    "row_numbers_without_header": lines("{k} {name} {x} {y} {z}"),
    "name_last": lines("{x} {y} {z} {name}"),
    "untitled_names": "x y z\n" + lines("{name} {x} {y} {z}"),
    "spaced_names": "name x y z region\n" + lines("{shaft} {n} {x} {y} {z} left hippocampus"),
    "spaces_and_decimal_commas": lines("{name} {x} {y} {z}").replace(".", ","),
    "quoted_decimal_commas": "name,x,y,z\n" + lines('{name},"{x}","{y}","{z}"').replace(".", ","),
    "reordered": "z;region;label;y;x\n" + lines("{z};a, b;{name};{y};{x}"),
    "commented_header": "# name x y z\n" + lines("{name} {x} {y} {z}"),
    "size_column": lines("{name} {x} {y} {z} 2"),
    "lps_columns": table(points=LPS, header="label l p s"),
    "lps_title": "# coordinate system: LPS\n" + table(points=LPS),
    "total_and_footnote": table() + "Total\t1\t2\t3\nPlaced from the scan of last Monday\n",
    "repeated_row": table() + table(NAMES[:1], header=""),
    "voxels_beside_millimetres": "name i j k x y z\n" + lines("{name} 1{k} 90 90 {x} {y} {z}"),
    "fcsv_ras": "# Markups fiducial file\n# CoordinateSystem = 0\n"
    + lines("{k},{x},{y},{z},0,0,0,1,1,1,0,{shaft}-{n},,"),
    "fcsv_without_first_line": "# CoordinateSystem = LPS\n"
    + "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    + lines("{k},{x},{y},{z},0,0,0,1,1,1,0,{name},,,2,0", LPS)
    + "11,5,5,5,0,0,0,1,1,1,0,B6,,,0,0\n",
    "elc": "NumberPositions= 10\nUnitPosition cm\nPositions\n"
    + lines("{name} : {x} {y} {z}", POINTS / 10),
}


@pytest.mark.parametrize("layout", SAME_CONTACTS)
def test_layouts_give_the_same_contacts(shelf, layout):
    contacts = shelf.contacts(SAME_CONTACTS[layout])
    assert [name.replace(" ", "").replace("-", "") for name in contacts.names] == NAMES
    assert_allclose(contacts.positions * 1000, POINTS)
    assert contacts.frame == "unknown" and set(contacts.shafts) == {"A'", "B"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("name\tx\ty\tz\n", "No contact"),
        ("a letter\nto a colleague\n", "No coordinates"),
        (edf(), "a recording"),
        (table() + "B6\t12 mm\t1\t1\n", "Row 12, column 2"),
        ("name,x,y,z\n" + lines("{name},{x},{y},{z}").replace(".", ","), "decimal"),
        (lines("{name},{x},{y},{z}").replace(".", ","), "header"),
        ("x,y,z\n" + lines("{x},{y},{z}"), "no names"),
        (table(points=POINTS * 100 - 3000), "unit cannot be inferred"),
        (
            "# Markups fiducial file\n" + lines("{k},{x},{y},{z},0,0,0,1,1,1,0,{name},,"),
            "LPS or RAS",
        ),
    ],
    ids=range(10),
)
def test_unusable_tables_are_refused_with_the_cause(shelf, content, cause):
    with pytest.raises(InputError, match=cause):
        shelf.contacts(content)


def test_the_frame_chooses_between_sets_of_columns(shelf):
    content = "name x y z mni_x mni_y mni_z\n" + lines("{name} {x} {y} {z} {x} {y} 50")
    assert_allclose(shelf.contacts(content).positions * 1000, POINTS)
    assert_allclose(shelf.contacts(content, frame="MNI").positions[:, 2], 0.05)


def test_a_contact_whose_shaft_passes_through_the_origin_is_kept(shelf):
    contacts = shelf.contacts(table(points=POINTS - POINTS[2]) + "EKG\t0\t0\t0\nZ1\t0\t0\t0\n")
    assert list(contacts.names) == NAMES


def test_a_lost_sign_is_pointed_out(shelf):
    points = POINTS.copy()
    points[2, 0] *= -1
    assert any(
        "A'3 (row 4)" in warning for warning in shelf.contacts(table(points=points)).warnings
    )
    assert shelf.contacts(table(), unit="mm", frame="mni").warnings == ()


def test_a_dense_grid_is_accepted_when_its_unit_is_given(shelf):
    assert shelf.contacts(table(points=POINTS / 3.5 + [40, 0, 0]), unit="mm").unit == "mm"


def test_contacts_can_be_renamed_and_excluded(shelf):
    contacts = shelf.contacts(table(), rename={"B5": "B6"}, exclude=["B1"])
    assert contacts.names[5:] == ("B2", "B3", "B4", "B6")
    with pytest.raises(InputError, match="no contact named Z1"):
        shelf.contacts(table(), exclude=["Z1"])


def test_axes_that_point_to_the_nose_are_turned_to_ras(shelf):
    system = json.dumps({"EEGCoordinateSystem": "CTF", "EEGCoordinateUnits": "mm"})
    nose_first = table(points=POINTS[:, [1, 0, 2]] * [1, -1, 1])
    files = {"sub-1_electrodes.tsv": nose_first, "sub-1_coordsystem.json": system}
    assert_allclose(shelf.contacts(zipped(files)).positions * 1000, POINTS)


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n4.25\n",
        "1.5,5\n4.25,5\n".replace("5\n", "go\n"),
        "onset\n4,25\n1,5\n",
        "# MNE-Annotations\n# onset, duration, description\n1.5,0.0,a\n4.25,0.0,b\n",
        "Export\nStart time,10:32:00\n\nlabel,start (s),end (s)\na,1.5,2\nb,4.25,5\n",
        "time\tnote\n00:00:01.5\ta\n00:00:04.25\tb\n",
        "sample,value\n384,1\n1088,2\n",
        "a\t-1\t1.5\t0\nb\t-1\t4.25\t0\n",
        "   384 0 1\n  1088 0 2\n",
        " 1000 3.906 0 0\n 1384 5.406 0 1\n 2088 8.156 0 2\n",
        exports.brainvision(exports.counts(), markers=[("S", "a", 385, 1), ("S", "b", 1089, 1)])[
            "clip.vmrk"
        ],
    ],
    ids=range(11),
)
def test_event_layouts_give_the_same_onsets(shelf, content):
    assert [e.onset_s for e in shelf.events(content, shelf.recording(edf()))] == [1.5, 4.25]


@pytest.mark.parametrize("name", ["a.eve", "a-eve.fif"])
def test_mne_event_files_count_from_the_start_of_the_acquisition(shelf, tmp_path, name):
    files = exports.fif(exports.raw(exports.counts()).crop(2), tmp_path)
    mne.write_events(tmp_path / name, np.array([[512 + 384, 0, 7]]))
    events = shelf.events((tmp_path / name).read_bytes(), shelf.recording(files["clip_raw.fif"]))
    assert events == (Event(1.5, 0, "7"),)


def test_an_analogue_trigger_gives_one_event_for_each_pulse(shelf):
    level = np.random.default_rng(0).normal(500, 30, 2048)
    level[384:400] += 20000
    level[1088:1100] += 20000
    recording = shelf.recording(edf([level], ["TRIG"]))
    assert [event.onset_s for event in recording.events()] == [1.5, 4.25]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("onset\tduration\n", "no events"),
        (table(), "No events"),
        ("onset\n1.5\n2 s\n", "Row 3"),
        ("onset;label\n1,5;a\n1.200;b\n", "row 3"),
        ("latency,type\n384,a\n", "Give `unit`"),
        (edf(), "no events"),
    ],
    ids=range(6),
)
def test_unusable_events_are_refused_with_the_cause(shelf, content, cause):
    with pytest.raises(InputError, match=cause):
        shelf.inspect("events", content)


def test_a_vast_table_is_refused_before_it_is_split(shelf):
    with pytest.raises(LimitError, match="FARFIELD_MAX_CONTACTS"):
        shelf.contacts("B1,1,2,3\n" * 100_000)


def test_a_name_under_the_table_is_not_returned(shelf):
    assert (
        "Ozanne" not in shelf.inspect("electrodes", f"Ozanne\n{table()}Ozanne\n").model_dump_json()
    )
