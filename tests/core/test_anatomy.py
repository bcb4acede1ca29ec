import gzip
import stat
import struct
import zipfile

import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine

from farfield._errors import InputError, LimitError
from farfield.io.anatomy._anatomy import open_anatomy
from farfield.io.anatomy._files import read_talairach
from farfield.io.anatomy._template import template
from farfield.io.uploads._summaries import inspect_anatomy
from tests.core.anatomy_files import (
    AFFINE,
    C_RAS,
    LEFT_HIPPOCAMPUS,
    TALAIRACH,
    freesurfer,
    gifti,
    labels,
    mgz,
    nifti,
    saved,
    subject,
)


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: open_anatomy(saved(tmp_path, content), options, tmp_path)


def name_at(anatomy, frame, position_mm):
    return anatomy.in_frame(frame).brain.name(position_mm / 1e3)


def assert_placed(anatomy, role):
    found = anatomy.in_frame("scanner").meshes[role].vertices
    np.testing.assert_allclose(found, template().meshes[role].vertices + C_RAS / 1e3, atol=1e-6)


@pytest.mark.parametrize("root", ["", "Jane Doe/", "export\\subjects\\P1\\"])
def test_a_subject_is_placed_in_every_frame(tmp_path, read, root):
    anatomy = read(subject(tmp_path, root))
    scanner = LEFT_HIPPOCAMPUS + C_RAS
    mni = np.array([[1.1, 0, 0], [0, 1, 0.1], [0, -0.1, 1]]) @ scanner + (-6, -20, 15)
    for frame, at in ("surface", LEFT_HIPPOCAMPUS), ("scanner", scanner), ("mni", mni):
        assert name_at(anatomy, frame, at) == "Left-Hippocampus"
    assert set(anatomy.meshes) == {"lh", "rh", "inner_skull"}
    assert_placed(anatomy, "lh")
    np.testing.assert_allclose(anatomy.voxel_to_scanner, AFFINE)


def test_templates_links_and_litter_in_a_subjects_folder_are_passed_over(tmp_path, read):
    link = zipfile.ZipInfo("p/bem/inner_skull.surf")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    litter = {"fsaverage/mri/aseg.mgz": b"x", "__MACOSX/p/surf/._lh.white": b"x", link: b"../x"}
    assert_placed(read(subject(tmp_path, "p/") | litter), "inner_skull")


def test_the_summary_names_nobody(tmp_path):
    summary = inspect_anatomy(saved(tmp_path, subject(tmp_path)), {}, tmp_path, {})
    assert (summary.frames, summary.structures) == (["mni", "scanner", "surface"], 6)
    assert "jane" not in summary.model_dump_json().lower()


def test_a_segmentation_reads_alike_however_it_is_saved(read):
    canonical = nibabel.as_closest_canonical(nibabel.Nifti1Image(labels(), AFFINE))
    t1 = np.random.default_rng(0).integers(1, 900, (64, 64, 64)).astype(np.int16)
    for content in (
        gzip.decompress(mgz()),
        gzip.compress(nifti(labels().astype(np.float32)[..., None])),
        nifti(np.asarray(canonical.dataobj), canonical.affine),
        nibabel.Nifti2Image(labels(), AFFINE).to_bytes(),
        {"a.nii": nifti(t1), "b.NII.GZ": gzip.compress(nifti(labels())), "README": b"text"},
        {"sub-1_T1w.nii": nifti(t1), "sub-1_dseg.nii": nifti(labels())},
    ):
        assert name_at(read(content), "scanner", LEFT_HIPPOCAMPUS + C_RAS) == "Left-Hippocampus"


def test_another_numbering_gets_no_freesurfer_names(read):
    atlas = (labels() > 0) * (1 + np.arange(64)[None, :, None] // 16 * 64 + np.arange(64) - 8)
    anatomy = read(nifti(np.maximum(atlas, 0).astype(np.int16)))
    assert name_at(anatomy, "scanner", C_RAS).startswith("label ")
    assert "not FreeSurfer's" in anatomy.warnings[0]


def test_only_a_brain_extracted_image_gives_a_skull(read):
    t1 = np.random.default_rng(0).integers(1, 900, (64, 64, 64)).astype(np.int16)
    assert read(nifti(t1)).skull_from is None
    assert read(nifti(t1 * (labels() > 0))).skull_from == "brain volume"


def test_volumes_on_different_grids_convert_no_voxels(read):
    t1 = nifti(np.random.default_rng(0).random((20, 20, 20)), np.diag([9.0, 9, 9, 1]))
    assert read({"T1.nii": t1, "aseg.mgz": mgz()}).voxel_to_scanner is None


@pytest.mark.parametrize("role", ["lh", "rh", "inner_skull"])
def test_a_nameless_surface_is_known_by_its_shape(tmp_path, read, role):
    assert_placed(read(freesurfer(role, tmp_path)), role)


def test_surfaces_are_placed_by_what_their_files_state(tmp_path, read):
    real_ras = freesurfer("inner_skull", tmp_path, shift=C_RAS).replace(
        struct.pack(">iii", 2, 0, 20) + b"valid", struct.pack(">iii", 2, 1, 20) + b"valid"
    )
    geometry = dict(zip(("C_R", "C_A", "C_S"), C_RAS, strict=True), X_R=-1, Y_S=-1, Z_A=1)
    converted = gifti("inner_skull", **{f"VolGeom{k}": str(v) for k, v in geometry.items()})
    for content in real_ras, converted, gifti("inner_skull", C_RAS, space=1):
        assert_placed(read(content), "inner_skull")
    assert_placed(read(gifti("inner_skull", C_RAS), frame="scanner"), "inner_skull")
    assert_placed(
        read({"1.gii": gifti("rh", C_RAS), "2.gii": gifti("lh", C_RAS), "s": mgz()}), "lh"
    )


def test_a_frame_is_not_guessed(tmp_path, read):
    with pytest.raises(InputError, match="option `frame` to one of: scanner, surface"):
        read(mgz()).in_frame("unknown")
    with pytest.raises(InputError, match=r"talairach\.xfm"):
        read(mgz()).in_frame("mni")
    with pytest.raises(InputError, match="Set the anatomy's option `frame`"):
        read(gifti("lh")).in_frame("scanner")
    assert "unknown" in read(freesurfer("lh", tmp_path, False)).in_frame("unknown").warnings[0]
    assert "mni" in read(nifti(labels(), code=4)).to_frame
    assert "mni" in read(mgz(), frame="MNI").to_frame


def test_bad_files_are_refused_with_the_cause(tmp_path, read):
    white = freesurfer("lh", tmp_path)
    unplaced = nibabel.Nifti1Image(labels(), None).to_bytes()
    for content, cause in (
        (b"", "No brain volume"),
        (b"name\tx\ty\tz\n", "No brain volume"),
        ({"notes.txt": b"Jane Doe"}, "No brain volume"),
        (mgz()[:3000], "damaged"),
        (white[:50_000], "damaged"),
        (gifti("lh")[:9000], "damaged"),
        (gifti("lh").replace(b"GZipBase64Binary", b"ExternalFileBinary"), "other files"),
        (unplaced, "left cannot be told from right"),
        (mgz(labels()[::-1]), "mirrored"),
        (mgz(labels() * 0), "only zeros"),
        (nifti(np.ones((9, 9, 9, 4), np.int16)), "not one 3D image"),
        (subject(tmp_path, "jane/") | subject(tmp_path, "john/"), "2 FreeSurfer subjects"),
        ({"aseg.mgz": mgz(), "lh.white": freesurfer("lh", tmp_path, shift=60)}, "largely outside"),
        ({"aseg.mgz": mgz(), "jane_talairach.xfm": TALAIRACH[:-20]}, "12 numbers"),
        ({"jane_aseg.mgz": b"text"}, "no known format"),
    ):
        with pytest.raises(InputError, match=cause) as refusal:
            read(content)
        assert "jane" not in str(refusal.value).lower()


def test_a_vast_volume_is_refused_from_its_header(read):
    header = bytearray(gzip.decompress(mgz())[:2000])
    header[4:16] = struct.pack(">iii", 4000, 4000, 4000)
    with pytest.raises(LimitError, match="FARFIELD_MAX_VOXELS"):
        read(bytes(header))


def test_talairach_reads_alike_from_windows():
    windows = TALAIRACH.decode().replace("\n", "\r\n").encode("utf-16")
    np.testing.assert_array_equal(read_talairach(windows), read_talairach(TALAIRACH))


def test_real_bem_and_transform_agree_with_mne(data, read):
    bem, trans = data / "meg/sample-1280-1280-1280-bem.fif", next(data.glob("meg/*-trans.fif"))
    assert set(read(bem.read_bytes()).meshes) == {"inner_skull", "outer_skull", "scalp"}
    anatomy = read({"a.fif": bem.read_bytes(), "b.fif": trans.read_bytes()})
    to_head = np.linalg.inv(
        mne.transforms._ensure_trans(mne.read_trans(trans), "head", "mri")["trans"]
    )
    truth = apply_affine(to_head, mne.read_bem_surfaces(bem, s_id=1)["rr"])
    np.testing.assert_allclose(
        anatomy.in_frame("head").meshes["inner_skull"].vertices, truth, 0, 1e-6
    )


def test_real_surfaces_agree_with_nibabel(data, read):
    for role, name in ("lh", "lh.white"), ("inner_skull", "sample_ecog_inner_skull_surface"):
        path = data / "cortex" / name
        vertices, _, info = nibabel.freesurfer.read_geometry(path, read_metadata=True)
        found = read(path.read_bytes()).in_frame("scanner").meshes[role].vertices
        np.testing.assert_allclose(found * 1e3, vertices + info["cras"], atol=1e-3)
