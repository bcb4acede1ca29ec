import numpy as np
import pytest

from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._channel_types import guess_types
from tests.io.exports import edf, table

TEN_TWENTY = [
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz", "C4", "T4"),
    *("T5", "P3", "Pz", "P4", "T6", "O1", "O2", "A1", "A2", "T1", "T2"),
]


def run(shaft, last, first=1):
    return [f"{shaft}{number}" for number in range(first, last + 1)]


@pytest.fixture
def matched(shelf):
    def match(channels, names, **options):
        recording = shelf.recording(edf(np.zeros((len(channels), 8)), channels), **options)
        contacts = shelf.contacts(table(names))
        rows = match_contacts(recording, contacts).rows
        return {name: "-".join(contacts.names[row] for row in rows[name]) for name in rows}

    return match


@pytest.mark.parametrize(
    "groups",
    [
        {"eeg": TEN_TWENTY, "ecg": ["ECG"], "misc": ["X1", "X2", "Photic"]},
        {"seeg": run("A", 4) + run("C", 6) + run("O", 3)},
        {"seeg": run("F", 10) + run("H", 12), "eeg": ["Fz", "Cz", "C3", "C4"]},
        {"eeg": TEN_TWENTY, "seeg": run("LH", 8)},
        {"eeg": run("E", 128)},
        {"eeg": run("EEG 00", 9)},
        {"ecog": run("G", 64), "seeg": run("D", 6), "misc": run("DC", 4), "stim": ["Trigger"]},
    ],
)
def test_types_from_names(groups):
    names = [name for group in groups.values() for name in group]
    assert guess_types(names) == [kind for kind, group in groups.items() for _ in group]


def test_a_prime_is_never_dropped(matched):
    assert matched(run("A", 2) + run("B'", 2), run("A'", 2) + run("B", 2)) == {}


def test_p_stands_for_a_prime_only_if_nothing_else_could(matched):
    assert matched(run("Ap", 2), run("A'", 2)) == {"Ap1": "A'1", "Ap2": "A'2"}
    assert matched(run("Ap", 2), run("A'", 2) + run("AP", 2)) == {"Ap1": "AP1", "Ap2": "AP2"}
    assert matched(["Ap1", "A'2"], run("A'", 2)) == {"A'2": "A'2"}
    assert matched(["Fp1", "Fp2", "Cz"], run("F'", 8)) == {}


def test_case_counts_where_it_tells_two_shafts_apart(matched):
    names = run("a", 2) + run("A", 2)
    assert matched(names, names) == {name: name for name in names}


def test_a_shared_second_name_is_the_reference(matched):
    assert list(matched([f"B{k}-G2" for k in (1, 2, 3)], run("B", 3)).values()) == run("B", 3)
    assert matched(["G1-G2", "G2-G3"], run("G", 3)) == {"G1-G2": "G1-G2", "G2-G3": "G2-G3"}


def test_a_hyphen_in_a_shaft_is_not_a_pair(matched):
    assert list(matched(run("RAF-A", 3), run("RAFA", 3)).values()) == run("RAFA", 3)


def test_of_two_channels_with_one_label_the_one_in_the_shaft_wins(matched):
    found = matched(["Fz", "C3", "Cz", *run("C", 8)], run("C", 8))
    assert found["C3 (2)"] == "C3" and "C3" not in found
    assert "B1" not in matched(["B1", "B1", "B2", "B3"], run("B", 3)).values()


def test_scalp_channels_do_not_take_the_place_of_an_unrecorded_shaft(matched):
    channels, contacts = [*TEN_TWENTY, *run("H", 4)], run("O", 10) + run("H", 4)
    assert list(matched(channels, contacts)) == run("H", 4)
    assert "O1" in matched(channels, contacts, types={"O1": "seeg"})


def test_a_shaft_may_have_an_auxiliary_name(matched):
    names = run("PR", 4) + run("DC", 4) + run("POL", 4)
    assert list(matched(names, names)) == names


def test_scalp_spellings_and_old_names_find_the_cap(shelf, data):
    contacts = shelf.contacts((data / "eeg/test_chans.locs").read_bytes())
    recording = shelf.recording(edf(np.zeros((4, 8)), ["EEG F3-Ref", "Fc5.", "Cz..", "T3"]))
    rows = match_contacts(recording, contacts).rows.values()
    assert [contacts.names[row] for (row,) in rows] == ["F3", "FC5", "Cz", "T7"]
