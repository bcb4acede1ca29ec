"""DICOM MR series, against highdicom's and nibabel's own geometry."""

import copy
import gzip
import zipfile
from pathlib import Path

import highdicom
import nibabel
import numpy as np
import pydicom
import pytest
from nibabel.affines import apply_affine, from_matvec
from pydicom import uid
from scipy.spatial.transform import Rotation

from farfield._errors import InputError
from farfield.io.anatomy._anatomy import open_anatomy
from farfield.io.dicom._mr import read_series
from tests.io.dicom_files import enhanced, mr_series, save, zipped

VALUES = np.random.default_rng(0).integers(1, 4000, (40, 36, 10))
MARK = (9, 4, 7)
VALUES[MARK] = 5000
AXES = {
    "axial": np.diag([-1, -1, 1]),
    "axial, from the top": np.diag([-1, -1, -1]),
    "sagittal": np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]),
    "coronal": np.array([[-1, 0, 0], [0, 0, -1], [0, -1, 0]]),
    "oblique": Rotation.from_euler("xyz", [17, -24, 161], degrees=True).as_matrix(),
    "tilted": np.array([[-1, 0, 0], [0, -1, 0.3], [0, 0, 1]]),
}


def affine_of(name):
    return from_matvec(AXES[name] * [0.9, 1.3, 2.5], [31, 44, -17])


def mark_in(values, affine):
    return apply_affine(affine, np.unravel_index(values.argmax(), values.shape))


@pytest.fixture
def images():
    return mr_series(VALUES, affine_of("oblique"))


@pytest.mark.parametrize("pack", [list, lambda images: [enhanced(images)]])
@pytest.mark.parametrize("name", AXES)
def test_a_mark_keeps_its_place_in_any_orientation_and_order(name, pack, tmp_path):
    images = mr_series(VALUES, affine_of(name))
    series = read_series(save(pack(images[1::2] + images[::2]), tmp_path))
    found = mark_in(series.values, series.affine)
    assert found == pytest.approx(apply_affine(affine_of(name), MARK), abs=1e-4)
    to_lps = highdicom.spatial.PixelToReferenceTransformer.for_image(images[MARK[2]])
    assert found * [-1, -1, 1] == pytest.approx(to_lps(np.array([MARK[:2]]))[0], abs=1e-4)


def test_the_right_of_an_axial_image_is_the_patients_left(tmp_path):
    images = mr_series(VALUES, np.eye(4))
    for k, image in enumerate(images):
        image.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        image.ImagePositionPatient = [-2, -18, k]
    series = read_series(save(images, tmp_path))
    assert nibabel.aff2axcodes(series.affine) == ("L", "P", "S")
    assert mark_in(series.values, series.affine) == pytest.approx([-7, 14, 7])


@pytest.mark.filterwarnings("ignore:The DICOM readers", "ignore:Derived images")
def test_a_philips_scanners_file_lies_where_nibabel_puts_it(tmp_path):
    from nibabel.nicom.dicomwrappers import wrapper_from_file

    packed = Path(nibabel.__file__).parent / "nicom/tests/data/philips_mprage.dcm.gz"
    (path := tmp_path / "mprage").write_bytes(gzip.decompress(packed.read_bytes()))
    series, theirs = read_series([path]), wrapper_from_file(path)
    # nibabel counts rows first, and stays in LPS.
    expected = np.diag([-1, -1, 1, 1]) @ theirs.affine[:, [1, 0, 2, 3]]
    last = series.values.shape[2] - 1
    ours = apply_affine(series.affine, [[0, 0, 0], [200, 30, last]])
    # Its slices run the other way.
    assert ours == pytest.approx(apply_affine(expected, [[0, 0, last], [200, 30, 0]]), abs=0.01)


@pytest.mark.parametrize(
    "syntax",
    [
        uid.ImplicitVRLittleEndian,
        uid.DeflatedExplicitVRLittleEndian,
        uid.ExplicitVRBigEndian,
        uid.RLELossless,
        uid.JPEGLSLossless,
    ],
    ids=lambda syntax: syntax.keyword,
)
def test_every_syntax_gives_the_same_file(images, syntax, tmp_path):
    plain = read_series(save(images, tmp_path / "plain")).write_nifti(tmp_path / "plain.nii.gz")
    for image in images:
        if syntax.is_compressed:
            image.compress(syntax)
        elif not syntax.is_little_endian:
            image.PixelData = image.pixel_array.astype(">u2").tobytes()
        image.file_meta.TransferSyntaxUID = syntax
    other = read_series(save(images[::-1], tmp_path)).write_nifti(tmp_path / "other.nii.gz")
    assert other.read_bytes() == plain.read_bytes()


def test_each_slice_has_its_own_rescale(images, tmp_path):
    for k, image in enumerate(images):
        image.RescaleSlope, image.RescaleIntercept = 0.5 + k, -3
    assert read_series(save(images, tmp_path)).values == pytest.approx(
        VALUES * (0.5 + np.arange(10)) - 3
    )


def test_the_nifti_has_the_voxels_and_no_identity(images, tmp_path):
    path = read_series(save(images, tmp_path)).write_nifti(tmp_path / "t1.nii.gz")
    image = nibabel.load(path)
    assert np.array_equal(image.dataobj, VALUES)
    assert image.affine == pytest.approx(affine_of("oblique"), abs=1e-4)
    content = gzip.decompress(path.read_bytes())
    for text in ("Dupont", "H-4711", "19710203", "20240506", images[0].SeriesInstanceUID):
        assert text.encode() not in content


def test_an_export_with_extras_is_an_anatomy_in_the_scanners_frame(images, tmp_path):
    report = copy.deepcopy(images[0])
    report.SOPClassUID, report.SeriesInstanceUID = uid.BasicTextSRStorage, uid.generate_uid()
    path = zipped([*images[1:], images[3], report], tmp_path / "export.zip")
    bare = pydicom.Dataset(images[0])
    bare.save_as(tmp_path / "bare", implicit_vr=True)
    with zipfile.ZipFile(path, "a") as archive:
        archive.write(tmp_path / "bare", "DICOM/no preamble.IMA")
        archive.writestr("README", "Open the viewer.")
    (single,) = save([enhanced(images)], tmp_path)
    for upload in (path, single):
        anatomy = open_anatomy(upload, {}, tmp_path / "cache")
        assert anatomy.frame == "scanner"
        assert anatomy.voxel_to_scanner == pytest.approx(affine_of("oblique"), abs=1e-4)


def changed(**attributes):
    def change(images):
        images[4].update(attributes)
        return images

    return change


def again(images, **attributes):
    repeats = copy.deepcopy(images)
    for image in repeats:
        image.update({"SOPInstanceUID": uid.generate_uid(), **attributes})
    return images + repeats


def nudged(images):
    images[4].ImagePositionPatient[2] += 1
    return images


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda images: images[:3] + images[4:], "missing slices: 1 of 10"),
        (lambda images: images[:1], "too few for a volume"),
        (again, "duplicate slices"),
        (lambda images: again(images, EchoTime=9), "2 echoes"),
        (nudged, "not evenly spaced"),
        (changed(SeriesInstanceUID="1.2.3"), "2 series"),
        (changed(PatientID="other"), "2 patients"),
        (changed(ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"]), "localizer image"),
        (changed(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]), "differ in orientation"),
        (changed(ImagePositionPatient=None), "left cannot be told from right"),
        (changed(PixelData=bytes(10)), "damaged"),
    ],
)
def test_what_is_not_one_whole_volume_is_refused(images, spoil, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_series(save(spoil(images), tmp_path))
