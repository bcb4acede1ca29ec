"""Lead fields, the beamformer and the fit of evoked responses, each against MNE."""

import zipfile

import mne
import numpy as np
import pytest
from scipy import stats

from farfield._errors import InputError
from farfield.forward._fields import boundary_elements
from farfield.forward._head import SourceSpace
from farfield.forward._outside import make_outside
from farfield.forward._sensors import eeg_sensors, meg_sensors, stored_electrodes
from farfield.forward._setup import ForwardParams
from farfield.forward._shell import VERTICES, Shell
from farfield.io._open import open_recording
from farfield.io.anatomy._anatomy import open_anatomy
from farfield.io.recordings._recording import MEG
from farfield.localization._lcmv import kurtosis_map, local_maxima, make_beamformer
from farfield_jobs._local import run_locally
from tests.core.meg_files import CENTRE, cap, helmet_file, helmet_info, save

POINTS = np.array([[-0.05, 0.01, 0.06], [0.02, 0.04, 0.08], [0.03, -0.02, 0.07]])
RIGHT = {"event_labels": ["Right Auditory"], "window_s": [0.09, 0.09], "grid_mm": 10}


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def mne_forward(info, conductor, points=POINTS, trans=None, **kinds):
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
    return mne.make_forward_solution(info, trans, space, conductor, **kinds)


def as_gain(forward):
    return forward["sol"]["data"].T.reshape(-1, 3, forward["nchan"])


def difference(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def meg_gain(path, cache, anatomy=None, points=POINTS):
    recording = open_recording(path, {}, cache)
    names = [channel.name for channel in recording.channels if channel.type in MEG]
    forward = make_outside(meg_sensors(recording, names, anatomy), ForwardParams(grid_mm=10))
    return forward.gain(points)


@pytest.fixture
def anatomy_zip(data, tmp_path):
    with zipfile.ZipFile(tmp_path / "anatomy.zip", "w") as archive:
        for name in ("sample-1280-1280-1280-bem.fif", "sample_audvis_trunc-trans.fif"):
            archive.write(data / "meg" / name, name)
    return tmp_path / "anatomy.zip"


@pytest.mark.parametrize("name", ["exported4D_linux_raw.fif", "sample_audvis_trunc_raw_sss.fif"])
def test_the_sphere_is_mnes(data, tmp_path, name):
    info = mne.io.read_info(data / "meg" / name)
    theirs = mne_forward(info, mne.make_sphere_model("auto", None, info), eeg=False)
    assert difference(meg_gain(data / "meg" / name, tmp_path), as_gain(theirs)) < 0.01


def test_ctf_compensation_is_modelled(data, tmp_path):
    raw = mne.io.read_raw_fif(data / "meg/test_ctf_comp_raw.fif", preload=True)
    raw.set_montage(mne.channels.make_dig_montage(hsp=cap(60, 0.085), coord_frame="head"))
    gains = []
    for grade in (3, 0):
        raw.apply_gradient_compensation(grade).save(path := tmp_path / f"{grade}_raw.fif")
        gains.append(meg_gain(path, tmp_path))
        theirs = mne_forward(raw.info, mne.make_sphere_model(CENTRE, None), eeg=False)
        assert difference(gains[-1], as_gain(theirs)) < 0.01
    assert difference(*gains) > 0.02


def test_boundary_elements_are_near_mnes_on_its_own_mesh(data, tmp_path, anatomy_zip):
    path, anatomy = data / "meg/test-ave.fif.gz", open_anatomy(anatomy_zip, {}, tmp_path)
    trans = mne.read_trans(data / "meg/sample_audvis_trunc-trans.fif")
    to_head = np.linalg.inv(trans["trans"]) if trans["to"] == 5 else trans["trans"]
    points = mne.transforms.apply_trans(np.linalg.inv(to_head), POINTS)
    bem = mne.make_bem_solution(mne.read_bem_surfaces(data / "meg/sample-1280-bem.fif"))
    theirs = as_gain(mne_forward(mne.io.read_info(path), bem, points, trans, eeg=False))
    ours = to_head[:3, :3] @ meg_gain(path, tmp_path, anatomy, points)
    assert difference(ours, theirs) < 0.03


def eeg_info(count=40):
    info = mne.create_info([f"E{k + 1}" for k in range(count)], 200, "eeg")
    places = dict(zip(info.ch_names, cap(count, 0.09), strict=True))
    return info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))


def test_the_eeg_sphere_is_mnes(tmp_path):
    info = eeg_info()
    recording = open_recording(save(tmp_path / "a_raw.fif", np.zeros((40, 9)), info), {}, tmp_path)
    sensors = eeg_sensors(stored_electrodes(recording, recording.names), None)
    ball = mne.make_sphere_model(CENTRE, 0.09)
    ours = make_outside(sensors, ForwardParams(grid_mm=10)).gain(POINTS)
    assert difference(ours, as_gain(mne_forward(info, ball))) < 0.01


@pytest.mark.parametrize(("orientation", "norm"), [("power", None), ("snr", "unit-noise-gain")])
def test_the_beamformer_is_mnes(orientation, norm):
    info, rng = helmet_info(), np.random.default_rng(0)
    forward = mne_forward(info, mne.make_sphere_model(CENTRE, None))
    gain = as_gain(forward).astype(float)
    samples = 1e-8 * gain[:, 0].T @ rng.laplace(size=(3, 4096)) + rng.normal(0, 3e-14, (72, 4096))
    covariance = np.cov(samples)
    filters = mne.beamformer.make_lcmv(
        info,
        forward,
        mne.Covariance(covariance, info.ch_names, [], [], 4095),
        reg=0.05,
        pick_ori="max-power",
        weight_norm=norm,
        reduce_rank=True,
    )
    theirs = mne.beamformer.apply_lcmv_raw(mne.io.RawArray(samples, info), filters).data
    beamformer = make_beamformer(covariance, np.eye(72), 0.05, 2, orientation)
    ours = beamformer.weights(gain) @ samples
    assert np.abs(np.diag(np.corrcoef(ours, theirs)[:3, 3:])) == pytest.approx(1, abs=1e-5)
    if norm is None:
        assert ours.std(axis=1) == pytest.approx(theirs.std(axis=1), rel=1e-3)
    centred = ((samples.T - samples.mean(axis=1)) * 1e13).astype(np.float32)
    expected = stats.kurtosis(theirs, axis=1)
    assert kurtosis_map(beamformer, gain, centred) == pytest.approx(expected, abs=0.01)
    centred[100] *= 300
    assert kurtosis_map(beamformer, gain, centred).min() > 50
    assert kurtosis_map(beamformer, gain, centred, 2) == pytest.approx(expected, rel=0.3)


def test_local_maxima_count_diagonal_neighbours():
    values = np.zeros((7, 3, 3))
    values[0, 0, 0], values[1, 1, 1], values[5, 1, 1] = 2, 3, 4
    points = np.array(list(np.ndindex(values.shape))) * 0.005
    peaks = local_maxima(values.ravel(), SourceSpace(points, 0.005))
    assert [value for value in values.ravel()[peaks] if value] == [4, 3]


def test_the_auditory_response_is_where_mne_fits_it(data, tmp_path):
    path, covariance = data / "meg/test-ave.fif.gz", data / "meg/test-cov.fif"
    evoked = mne.read_evokeds(path, "Right Auditory").pick("meg")
    sphere = mne.make_sphere_model("auto", None, evoked.info)
    theirs = mne.fit_dipole(evoked.crop(0.09, 0.09), mne.read_cov(covariance), sphere)[0].pos[0]
    inputs = {"recording": path, "covariance": covariance}
    for weighting, most_mm in (("none", 1), ("errors", 5)):
        params = RIGHT | {"weighting": weighting}
        result = run_locally("localization", inputs, params, folder=tmp_path).result
        assert np.linalg.norm(result["sources"][0]["position_mm"] - theirs * 1e3) < most_mm
        assert (result["frame"], result["latency_ms"]) == ("head", pytest.approx(90, abs=1))
    with pytest.raises(InputError, match="4 conditions"):
        run_locally("localization", {"recording": path}, folder=tmp_path)


def test_with_an_anatomy_the_response_is_in_its_frame(data, tmp_path, anatomy_zip):
    inputs = {"recording": data / "meg/test-ave.fif.gz", "anatomy": anatomy_zip}
    inputs["covariance"] = data / "meg/test-cov.fif"
    result = run_locally("localization", inputs, RIGHT, folder=tmp_path).result
    to_head = open_anatomy(anatomy_zip, {}, tmp_path).to_frame["head"]
    place = mne.transforms.apply_trans(to_head, np.divide(result["sources"][0]["position_mm"], 1e3))
    assert (result["frame"], result["head_model"]) == ("surface", "bem1")
    assert np.linalg.norm(place * 1e3 - (-63, 9, 59)) < 10


@pytest.mark.parametrize(("method", "most_mm"), [("dipole_scan", 8), ("sloreta", 14)])
def test_a_scalp_response_to_events_is_located(tmp_path, method, most_mm):
    info, rng = eeg_info(), np.random.default_rng(0)
    other_head = mne.make_sphere_model(CENTRE, 0.09, sigmas=(0.33, 1, 0.005, 0.33))
    pattern = as_gain(mne_forward(info, other_head))[0].T @ [0.5, 0.5, 0.7]
    wave = np.exp(-0.5 * ((np.arange(8000) % 200 - 20) / 4) ** 2)
    samples = np.outer(pattern / np.abs(pattern).max(), wave) + rng.normal(0, 0.2, (40, 8000))
    (tmp_path / "events.tsv").write_text(
        "onset\tduration\ttrial_type\n" + "".join(f"{k}\t0\ttone\n" for k in range(1, 39))
    )
    inputs = {
        "recording": save(tmp_path / "eeg_raw.fif", 1e-5 * (samples - samples[7]), info),
        "events": tmp_path / "events.tsv",
    }
    params = {"method": method, "grid_mm": 10}
    result = run_locally("localization", inputs, params, folder=tmp_path).result
    (source,) = result["sources"]
    error_mm = np.linalg.norm(source["position_mm"] - POINTS[0] * 1e3)
    assert error_mm < min(most_mm, source["confidence_radius_mm"])
    assert result["latency_ms"] == pytest.approx(100, abs=6)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("dev_head_t", None, "no device-to-head transform.*Supply"),
        ("dev_head_t", mne.Transform("meg", "head"), "no device-to-head transform.*Supply"),
        ("dig", None, "no usable head shape.*Supply.*anatomy"),
    ],
)
def test_a_fif_that_cannot_be_placed_says_what_to_supply(tmp_path, field, value, message):
    info = helmet_info()
    with info._unlock():
        info[field] = value
    with pytest.raises(InputError, match=message):
        inputs = {"recording": helmet_file(tmp_path / "a_raw.fif", info)}
        run_locally("meg-network", inputs, folder=tmp_path)


def test_layers_that_cross_are_refused():
    inner = Shell(np.zeros(3), np.full(VERTICES, 0.08))
    dented = inner.radii + 0.006
    dented[0] = 0.079
    with pytest.raises(InputError, match="cross each other"):
        boundary_elements([inner, Shell(inner.centre, dented), inner.widened(0.012)])
