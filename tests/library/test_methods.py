"""The single methods that the library offers beside MNE's."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import farfield
from benchmarks.spiking_courses import background, spike_train
from farfield.simulation._demo import demo_contacts
from farfield.simulation._files import write_contacts, write_edf
from farfield_jobs._local import run_locally
from tests.core.meg_files import helmet_info

SFREQ = 256
SPIKES_S = np.arange(2.0, 19, 1.5)
CONTACTS = demo_contacts().take([*range(4), *range(12, 16), *range(48, 52)])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A'2 spikes, and B'1 discharges at 60 Hz from 25 s."""
    folder = tmp_path_factory.mktemp("patient")
    data = background(np.random.default_rng(0), 12, 40 * SFREQ, SFREQ)
    data[1] += spike_train(SPIKES_S, np.full(len(SPIKES_S), 15), 40 * SFREQ, SFREQ, 0.007)
    data[4, 25 * SFREQ :] += 4 * np.sin(2 * np.pi * 60 * np.arange(15 * SFREQ) / SFREQ)
    return {
        "recording": write_edf(folder / "r.edf", CONTACTS.names, 50e-6 * data, SFREQ),
        "electrodes": write_contacts(folder / "e.tsv", CONTACTS),
    }


def assert_maps_are_drawn(ica, **options):
    figure = ica.plot_components([0, 1], show=False, **options)
    assert sum(len(axes.images) for axes in figure.axes) == 2
    plt.close(figure)


def test_ica_is_mnes_own_and_the_separations(files, tmp_path):
    raw = mne.io.read_raw_edf(files["recording"], preload=True, verbose="error")
    before = raw.get_data()
    ica = farfield.fit_ica(raw, files["electrodes"], notch_hz=None)
    np.testing.assert_array_equal(raw.get_data(), before)
    job = run_locally("separation", files, {"notch_hz": None}, folder=tmp_path)
    with np.load(job.artifacts["decomposition.npz"]) as stored:
        sources = stored["unmixing"] @ (before - stored["mean"].reshape(-1, 1))
        first = np.outer(stored["mixing"][:, 0], sources[0])
    np.testing.assert_allclose(ica.get_sources(raw).get_data(), sources, atol=1e-6)
    np.testing.assert_allclose(ica.apply(raw, exclude=[0]).get_data(), before - first, atol=1e-10)
    assert_maps_are_drawn(ica)
    assert_maps_are_drawn(mne.preprocessing.read_ica(job.artifacts["decomposition-ica.fif"]))
    assert "12 ICA components" in repr(ica)
    ica.save(tmp_path / "again-ica.fif")


def test_ica_of_mixed_sensors_has_just_its_components():
    info = helmet_info(24)
    for sensor in info["chs"][12:]:
        sensor.update(coil_type=3012, unit=201)
    rng = np.random.default_rng(0)
    sizes = np.repeat([1e-13, 1e-11], 12)[:, None]
    data = sizes * (rng.normal(size=(24, 24)) @ rng.laplace(size=(24, 4000)))
    raw = mne.io.RawArray(data, info, verbose="error")
    with pytest.warns(RuntimeWarning, match="did not converge"):
        ica = farfield.fit_ica(raw, n_components=5, band_hz=None, max_iter=1)
    assert ica.n_components_ == 5
    np.testing.assert_allclose(ica.get_sources(raw).get_data().std(axis=1), 1, rtol=1e-2)
    assert_maps_are_drawn(ica, ch_type="mag")


def test_spikes_and_the_index_equal_the_jobs(files, tmp_path):
    rates = farfield.detect_spikes(*files.values())
    assert rates.channels[0].times_s == pytest.approx(SPIKES_S, abs=0.01)
    index = farfield.epileptogenicity_index(*files.values())
    assert (index.channels[0].recorded[0], index.channels[0].ei) == ("B'1", 1)
    for kind, result in (("spikes", rates), ("epileptogenicity", index)):
        assert result.model_dump(mode="json") == run_locally(kind, files, folder=tmp_path).result


def test_h2_finds_a_nonlinear_follower():
    rng = np.random.default_rng(0)
    leader = rng.normal(size=30 * SFREQ)
    data = np.array([np.roll(leader, 8) ** 2, leader]) + 0.1 * rng.normal(size=(2, len(leader)))
    raw = mne.io.RawArray(1e-5 * data, mne.create_info(["0", "1"], SFREQ, "seeg"), verbose="error")
    for result in (
        farfield.compute_h2(data, SFREQ),
        farfield.compute_h2(raw, band_hz=None, reject=False),
    ):
        (link,) = result.links
        assert (link.source, link.target) == ("1", "0")
        assert link.lag_ms == pytest.approx(8000 / SFREQ, abs=1)
    with pytest.raises(farfield.InputError, match="sampling rate"):
        farfield.compute_h2(data)
    with pytest.raises(farfield.InputError, match="does not take band_hz"):
        farfield.compute_h2(data, SFREQ, band_hz=(1, 40))


def test_the_lead_field_of_an_infinite_medium_is_a_dipoles():
    point = CONTACTS.positions[0] + [0, 0.007, 0.007]
    lead = farfield.seeg_lead_field(CONTACTS, points_mm=[point * 1e3], head_model="infinite")
    offsets = CONTACTS.positions - point
    shape = offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3
    np.testing.assert_allclose(lead.gain[:, 0], shape / (4 * np.pi * 0.33), rtol=0.02, atol=1e-6)
    grid = farfield.seeg_lead_field(CONTACTS, grid_mm=10, head_model="infinite")
    assert grid.gain.shape == (12, len(grid.points_mm), 3)
    with pytest.raises(farfield.InputError, match="Row 0 of points_mm"):
        farfield.seeg_lead_field(CONTACTS, points_mm=[[0, 0, 900]], head_model="infinite")
