import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._montage import make_montage
from farfield.preprocessing._params import SignalParams
from tests.io.exports import STEP_V, counts, edf, table

CONTACTS = ["B1", "B2", "B3", "B4", "B6", "B7", "A'1", "A'2", "A'3"]
POTENTIALS = dict(zip([*CONTACTS, "Z1", "Z2", "reference"], counts(12), strict=True))
KINDS = ["as_recorded", "average", "bipolar", "bipolar_non_contiguous"]
REFERENTIAL = ["B3", "A'2", "B1", "Z1", "B7", "B2", "A'1", "B4", "Z2", "A'3", "B6"]
BIPOLAR = ["B1-B2", "B2-B3", "Z1-Z2", "A'2-A'1", "B4-B6"]


def recorded(shelf, channels):
    pairs = [[*name.split("-"), "reference"] for name in channels]
    return shelf.recording(edf([POTENTIALS[p[0]] - POTENTIALS[p[1]] for p in pairs], channels))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("channels", [REFERENTIAL, BIPOLAR, REFERENTIAL[:6] + BIPOLAR])
@pytest.mark.parametrize("with_contacts", [False, True])
def test_the_geometry_does_to_potentials_what_the_montage_did_to_the_data(
    shelf, kind, channels, with_contacts
):
    recording, contacts = recorded(shelf, channels), shelf.contacts(table(CONTACTS))
    params = SignalParams(montage=kind, band_hz=None, resample_hz=None)
    signals = load_signals(recording, contacts if with_contacts else None, params)
    rebuilt = make_montage(kind, list(signals.montage.inputs), recording, contacts)
    assert rebuilt.names == signals.montage.names
    assert_array_equal(rebuilt.matrix, signals.montage.matrix)

    geometry = locate_montage(rebuilt, recording, contacts)
    assert [rebuilt.names[row] for row in geometry.rows] == [
        n for n in rebuilt.names if "Z" not in n
    ]
    potentials = np.array([POTENTIALS[name] for name in geometry.contacts.names]) * STEP_V
    error = signals.data[geometry.rows] - geometry.matrix @ potentials
    common = geometry.matrix.sum(1, keepdims=True)
    assert_allclose(error - common @ np.linalg.pinv(common) @ error, 0, atol=1e-10)


def test_non_contiguous_pairs_share_no_contact(shelf):
    montage = make_montage(KINDS[3], CONTACTS, recorded(shelf, CONTACTS), None)
    assert montage.names == ("B1-B2", "B3-B4", "B6-B7", "A'1-A'2")


def test_no_pair_spans_a_contact_that_was_left_out(shelf):
    params = SignalParams(montage="bipolar", exclude=["B2"])
    signals = load_signals(recorded(shelf, CONTACTS), None, params)
    assert signals.montage.names == ("B3-B4", "B6-B7", "A'1-A'2", "A'2-A'3")
    assert [row.name for row in signals.left_out] == ["B1", "B2"]


def test_the_average_montage_sums_to_zero(shelf):
    signals = load_signals(recorded(shelf, CONTACTS), None, SignalParams(montage="average"))
    assert np.abs(signals.data.sum(0)).max() < 1e-5 * signals.data.std()
