"""Seeded searches for spellings that change a result, and for faults that escape as crashes."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from farfield._errors import InputError
from farfield.io._names import Site, parse_channels, parse_site, unique_names
from farfield.io._text import to_number
from farfield.io.recordings._channel_types import guess_types
from farfield.io.recordings._samples import read_samples
from tests.io import exports
from tests.io.exports import NAMES, RATE, STEP_V, counts, edf, positions_mm, table, zipped

SEEDED = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
SMALL = counts(3, 2, 16)
pick = st.sampled_from


@SEEDED
@given(
    shaft=st.text("ABHLORT", min_size=1, max_size=4),
    prime=pick(["", "'", "´", "’", "′", "`"]),
    number=st.integers(1, 64),
    form=pick(["{}{}", "{}{:02}", "POL {}{}", "EEG {}{}-Ref", "SEEG {} {}", "{}_{}", " {}-{}.."]),
    case=pick([str.upper, str.lower, str]),
)
def test_every_spelling_of_a_contact_is_that_contact(shaft, prime, number, form, case):
    (channel,) = parse_channels([case(form.format(shaft + prime, number))])
    assert (channel.plus.folded, channel.minus) == (Site(shaft + "'" * bool(prime), number), None)


@SEEDED
@given(st.lists(st.text("AB1 (2)-'\0", max_size=6) | st.text(max_size=8), max_size=12))
def test_any_labels_get_distinct_names_and_a_type(labels):
    names, _ = unique_names(labels)
    assert len(set(names)) == len(guess_types(names)) == len(labels)
    assert all(isinstance(parse_site(name).shaft, str) for name in names)


@SEEDED
@given(st.floats(-1e9, 1e9), pick(["{!r}", "{:.17e}", " {:+.17g} "]), pick(".,"), pick("-−"))
def test_every_spelling_of_a_number_is_that_number(number, form, mark, minus):
    assert to_number(form.format(number).replace(".", mark).replace("-", minus)) == number


@SEEDED
@given(
    marks=pick(["\t.", "\t,", ",.", ";.", ";,", " .", " ,", "|."]),
    header=pick(["", "name x y z", "Label R A S", "CONTACT X Y Z"]),
    title=pick(["", "# note\n", "Électrodes, série 2\n\n"]),
    end=pick(["\n", "\r\n", "\r", "\n\n"]),
    encoding=pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    per_mm=pick([1, 0.1, 0.001]),
    shift=st.tuples(*[st.integers(-20, 20)] * 3),
)
def test_a_table_gives_the_same_contacts_however_saved(
    shelf, marks, header, title, end, encoding, per_mm, shift
):
    points = positions_mm() + shift
    text = table(NAMES, points * per_mm, header, marks[0]).replace(".", marks[1])
    contacts = shelf.contacts((title + text).replace("\n", end).encode(encoding))
    assert list(contacts.names) == NAMES
    assert_allclose(contacts.positions * 1000, points, atol=1e-6)


@SEEDED
@given(st.lists(pick([0, 0, 0, 0.25, 1, 30]), min_size=7, max_size=7), st.data())
def test_any_span_between_any_gaps_is_read_at_its_true_time(shelf, gaps, data):
    onsets = np.arange(8) + np.cumsum([0, *gaps])
    recording = shelf.recording(edf(onsets=onsets, kind="EDF+D"))
    assert len(recording.segments) == 1 + np.count_nonzero(gaps)
    record = data.draw(st.integers(0, 7))
    first, stop = sorted(data.draw(st.sets(st.integers(0, RATE), min_size=2, max_size=2)))
    samples = read_samples(recording, None, *(onsets[record] + k / RATE for k in (first, stop)))
    assert_allclose(samples.values, counts()[:, record * RATE :][:, first:stop] * STEP_V)


def _samples(tmp_path):
    three = NAMES[:3]
    points = [{"label": f"B{k}", "position": [3.5 * k, 1, 2]} for k in (1, 2)]
    vision = exports.brainvision(SMALL, three, markers=[("S", "a", 3, 1)])
    return {
        "edf": ("recording", edf(SMALL, three, records=2, notes=[(1, 0, b"a")], kind="EDF+D")),
        "fif": ("recording", exports.fif(exports.raw(SMALL, three), tmp_path)["clip_raw.fif"]),
        "zip": ("recording", zipped(vision)),
        "vhdr": ("recording", vision["clip.vhdr"], lambda b: zipped(vision | {"clip.vhdr": b})),
        "set": ("recording", exports.eeglab(SMALL, three)),
        "table": ("electrodes", table().encode()),
        "headless": ("electrodes", table(header="", separator=" ").encode()),
        "json": (
            "electrodes",
            json.dumps(
                {"markups": [{"coordinateSystem": "RAS", "controlPoints": points}]}
            ).encode(),
        ),
        "elc": ("electrodes", b"NumberPositions= 2\nPositions\n1 2 3\n4 2 3\nLabels\nB1\nB2\n"),
        "events": ("events", b"onset,duration,label\n1.5,0,a\n2,1,b\n"),
        "eve": ("events", b"10 0 1\n20 0 2\n"),
    }


@pytest.mark.parametrize(
    "name",
    ["edf", "fif", "zip", "vhdr", "set", "table", "headless", "json", "elc", "events", "eve"],
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(shelf, tmp_path, name):
    kind, content, *wrap = _samples(tmp_path)[name]
    assert shelf.inspect(kind, wrap[0](content) if wrap else content)
    debris = st.binary(max_size=4) | pick(
        [b"-1", b"0", b"9e99", b"nan", b"\n", b'"', b",", b"    "]
    )
    edits = st.tuples(st.integers(0, len(content)), debris, st.booleans())

    @SEEDED
    @given(st.lists(edits, min_size=1, max_size=3))
    def survives(changes):
        damaged = content
        for place, junk, overwrite in changes:
            damaged = damaged[:place] + junk + damaged[place + len(junk) * overwrite :]
        with contextlib.suppress(InputError):
            shelf.inspect(kind, wrap[0](damaged) if wrap else damaged).model_dump_json()

    survives()
