import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine

from farfield.forward._setup import ForwardParams, make_forward
from farfield.io._export_ica import write_ica_fif
from farfield.io.electrodes._contacts import Contacts
from farfield.localization._export_maps import write_map

PEAK = np.array([-0.028, -0.014, -0.0175])


def exported(folder, frame, source_space):
    positions = PEAK + np.random.default_rng(0).uniform(-0.015, 0.015, (8, 3))
    contacts = Contacts(tuple("abcdefgh"), positions, ("a",) * 8, frame)
    params = ForwardParams(head_model="infinite", source_space=source_space)
    forward = make_forward(contacts, None, params, folder)
    values = np.exp(-np.linalg.norm(forward.space.points - PEAK, axis=1) / 0.02)
    return forward, values, write_map(folder / "map", forward, values, frame)


@pytest.mark.parametrize(("frame", "code"), [("mni", 4), ("scanner", 1), ("unknown", 2)])
def test_each_voxel_lies_at_its_point(tmp_path, frame, code):
    forward, values, (path,) = exported(tmp_path, frame, "volume")
    image = nibabel.load(path)
    index = apply_affine(np.linalg.inv(image.affine), forward.space.points * 1e3)
    np.testing.assert_allclose(index, np.rint(index), atol=1e-3)
    np.testing.assert_allclose(image.get_fdata()[tuple(np.rint(index).astype(int).T)], values, 1e-6)
    assert np.count_nonzero(image.get_fdata()) == len(values)
    assert image.header["sform_code"] == image.header["qform_code"] == code


def test_a_mixed_map_gives_a_volume_and_both_hemispheres(tmp_path):
    _, _, paths = exported(tmp_path, "mni", "mixed")
    surfaces = {f"map.{side}.{kind}.gii" for side in ("lh", "rh") for kind in ("func", "surf")}
    assert {path.name for path in paths} == {"map.nii.gz", *surfaces}
    vertices = nibabel.load(tmp_path / "map.lh.surf.gii").agg_data("pointset") / 1e3
    values = nibabel.load(tmp_path / "map.lh.func.gii").agg_data()
    distance = np.linalg.norm(vertices - PEAK, axis=1)
    assert np.abs(values - np.exp(-distance / 0.02))[distance < 0.03].mean() < 0.01
    assert not values[distance > 0.075].any()


@pytest.mark.parametrize(("count", "oblique"), [(6, False), (3, False), (2, True)])
def test_mne_reads_the_same_sources_and_maps(tmp_path, count, oblique):
    rng = np.random.default_rng(0)
    channels = ["A'1", "a very long channel name 1", "a very long channel name 2", "B1", "B2", "Cz"]
    types = ["seeg"] * 5 + ["eeg"]
    data = rng.normal(size=(6, 200)) * 1e-5 + 1e-4
    square = rng.normal(size=(6, 6)) * 1e5
    unmixing, mean = square[:count], data.mean(axis=1)
    mixing = np.linalg.inv(square)[:, :count] if oblique else np.linalg.pinv(unmixing)
    write_ica_fif(
        tmp_path / "a-ica.fif", mne.create_info(channels, 100, types), mixing, unmixing, mean
    )

    ica = mne.preprocessing.read_ica(tmp_path / "a-ica.fif")
    raw = mne.io.RawArray(data, mne.create_info(channels, 100, types))
    sources = unmixing @ (data - mean[:, None])
    assert ica.n_components_ == (2 * count if oblique else count)
    np.testing.assert_allclose(ica.get_sources(raw).get_data()[:count], sources, atol=1e-9)
    np.testing.assert_allclose(ica.get_components()[:, :count], mixing, atol=1e-14)
    cleaned = ica.apply(raw.copy(), exclude=[0]).get_data()
    np.testing.assert_allclose(cleaned, data - mixing[:, :1] @ sources[:1], atol=1e-14)
