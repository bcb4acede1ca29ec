"""Which regions a Segmentation gets, in which frames, and under whose name."""

import uuid
from types import SimpleNamespace

import nibabel
import numpy as np
import pydicom
import pytest

from farfield._types import no_progress
from farfield.report._page import Callout, Section, render_page
from farfield_jobs._context import Context, StoredFile, StoredJob
from farfield_jobs._local import run_locally
from farfield_jobs._pacs_export import OBJECTS, ObjectsParams
from farfield_pacs._delivery import outgoing
from farfield_pacs._exchange import Exchange, Link
from farfield_pacs._series import retrieve
from tests.core.scalp_files import scene
from tests.io.dicom_files import enhanced, save
from tests.service.pacs import study

LEFT, RIGHT = study.SOURCE_MM, study.SOURCE_MM * [-1, 1, 1]


def source(name, position, reliability="reliable", radius=5, **more):
    known = {"method": "ica", "gof": 0.9, "reasons": [], "region_volume_mm3": 1, **more}
    place = {"position_mm": list(position), "confidence_radius_mm": radius}
    return {"name": name, "reliability": reliability, **place, **known}


def retrieved(images, folder):
    """A link after its retrieval, and the anatomy."""
    record = {key: str(images[0].get(key, "")) for key in study.PATIENT if key[0] in "PA"}
    record |= {"StudyInstanceUID": images[0].StudyInstanceUID, "IssuerOfPatientID": ""}
    link = Link(study=record, series_uid=images[0].SeriesInstanceUID, images=None)
    series = {"SeriesInstanceUID": link.series_uid, "NumberOfSeriesRelatedInstances": ""}
    archive = SimpleNamespace(
        study=lambda uid: [record],
        series=lambda uid: [series],
        fetch=lambda *_: save(images, folder / "sent"),
    )
    link.images = retrieve(link, archive, folder / "mr.nii.gz", no_progress)
    return link, StoredFile(path=folder / "mr.nii.gz")


@pytest.fixture(scope="module")
def mr(tmp_path_factory):
    return retrieved(study.images(), tmp_path_factory.mktemp("mr"))


@pytest.fixture
def export(tmp_path):
    page = tmp_path / "report.html"
    page.write_text(render_page("SEEG network", [Section("Summary", [Callout("Found")])]))

    def make(link, sources, frame="scanner", label="P-07", same_frame=False, **inputs):
        job = StoredJob(
            id="workflow",
            kind="seeg-network",
            params={},
            inputs=inputs,
            result={"frame": frame, "sources": sources},
            artifacts={"report.html": page},
            provenance={"finished_at": "2026-03-04T05:06:07+00:00"},
        )
        (output := tmp_path / uuid.uuid4().hex).mkdir()
        exchange = Exchange(str(uuid.UUID(int=7)), label, link, None, False)
        context = Context({"job": job}, tmp_path, output, exchange=exchange)
        result = OBJECTS.run(context, ObjectsParams(same_frame=same_frame))
        return result, {path.name: path for path in output.iterdir()}

    return make


def marked_ras(files, number=1):
    return study.marked_lps(pydicom.dcmread(files["segmentation.dcm"]), number) * [-1, -1, 1]


def test_only_locations_to_be_trusted_get_a_segment(mr, export, tmp_path):
    second = {"position_mm": list(LEFT + 4), "confidence_radius_mm": 0.1}
    sources = [
        source("IC1", LEFT, radius=9),
        source("IC2", RIGHT, "unreliable"),
        source("IC3", RIGHT, "uncertain", second_dipole=second),
        source("IC4", [0, 0, 120]),
    ]
    result, files = export(mr[0], sources, anatomy=mr[1])
    assert result.segments == ["IC1", "IC3", "IC3 second dipole"]
    assert result.warnings == [
        "IC2 has no segment: its location is unreliable.",
        "IC4 has no segment: it lies outside the MR images.",
    ]
    ball, voxel_mm3 = marked_ras(files), abs(np.linalg.det(study.AFFINE))
    assert np.linalg.norm(ball - LEFT, axis=1).max() <= 9
    assert len(ball) * voxel_mm3 == pytest.approx(4 / 3 * np.pi * 9**3, rel=0.08)
    np.testing.assert_allclose(marked_ras(files, 2).mean(axis=0), RIGHT, atol=1)
    np.testing.assert_allclose(marked_ras(files, 3), [LEFT + 4], atol=2)
    made = pydicom.dcmread(files["segmentation.dcm"])
    assert made.SegmentSequence[1].SegmentLabel == "IC3 (uncertain, research)"
    study.require_valid([made], tmp_path)


@pytest.mark.parametrize(
    ("sources", "frame", "same_frame", "why"),
    [
        ([], "scanner", True, "located no source"),
        ([source("IC1", LEFT, "unreliable")], "scanner", True, "Every source is unreliable"),
        ([source("IC1", LEFT)], "scanner", False, "Nothing shows"),
        *(([source("IC1", LEFT)], f, True, f"'{f}'") for f in ("mni", "acpc", "head", "unknown")),
    ],
)
def test_a_frame_is_never_guessed(mr, export, sources, frame, same_frame, why):
    result, files = export(mr[0], sources, frame, same_frame=same_frame)
    assert why in result.no_segmentation
    assert sorted(files) == ["figure-1.dcm", "report.dcm", "report.pdf"]


def test_another_anatomy_counts_only_on_the_users_word(mr, export, tmp_path):
    conformed = nibabel.MGHImage(study.volume().astype(np.float32), study.AFFINE)
    conformed.to_filename(tmp_path / "T1.mgz")
    anatomy = StoredFile(path=tmp_path / "T1.mgz")
    sources = [source("IC1", LEFT - conformed.header["Pxyz_c"])]
    assert "Nothing shows" in export(mr[0], sources, "surface", anatomy=anatomy)[0].no_segmentation
    _, files = export(mr[0], sources, "surface", same_frame=True, anatomy=anatomy)
    np.testing.assert_allclose(marked_ras(files).mean(axis=0), LEFT, atol=1)


def test_contacts_on_the_series_voxels_are_in_its_frame(mr, export, tmp_path):
    (table := tmp_path / "c.tsv").write_text("name\tx\ty\tz\nA1\t50\t40\t9\nA2\t51\t40\t9\n")
    options = {"unit": "voxel", "voxel_affine_mm": study.AFFINE.tolist()}
    electrodes = StoredFile(path=table, options=options)
    assert export(mr[0], [source("IC1", LEFT)], electrodes=electrodes)[0].segments == ["IC1"]


@pytest.mark.parametrize("radius", [0.1, 5])
def test_an_enhanced_image_is_referred_to_by_frame(export, tmp_path, radius):
    whole = enhanced(study.images()[::-1])
    link, anatomy = retrieved([whole], tmp_path)
    _, files = export(link, [source("IC1", LEFT, radius=radius)], anatomy=anatomy)
    made = dict(outgoing(files, link))["segmentation.dcm"]
    for frame in made.PerFrameFunctionalGroupsSequence:
        (reference,) = frame.DerivationImageSequence[0].SourceImageSequence
        assert reference.ReferencedSOPInstanceUID == whole.SOPInstanceUID
        original = whole.PerFrameFunctionalGroupsSequence[reference.ReferencedFrameNumber - 1]
        corners = (one.PlanePositionSequence[0].ImagePositionPatient for one in (frame, original))
        np.testing.assert_allclose(*corners, atol=1e-3)
    study.require_valid([made], tmp_path)


def test_the_same_job_gives_the_same_bytes_and_another_link_other_uids(mr, export):
    link, anatomy = mr
    first, again = (export(link, [source("IC1", LEFT)], anatomy=anatomy)[1] for _ in range(2))
    assert all(first[name].read_bytes() == again[name].read_bytes() for name in first)
    other = link.model_copy(update={"study": link.study | {"StudyInstanceUID": "1.2.3"}})
    unlinked, here, there = (
        {
            uid
            for _, one in outgoing(first, to)
            for uid in (one.SOPInstanceUID, one.SeriesInstanceUID)
        }
        for to in (None, link, other)
    )
    assert (len(unlinked), len(here), len(unlinked | here | there)) == (4, 6, 16)
    moved = link.model_copy(update={"images": link.images.model_copy(update={"sha256": "0"})})
    assert "segmentation.dcm" not in dict(outgoing(first, moved))


def test_a_workflow_without_positions_is_exported_too(mr, tmp_path):
    made = scene(1.0, rate=200)
    inputs = {"recording": made.edf(tmp_path / "a.edf"), "events": made.events(tmp_path / "e")}
    job = run_locally("scalp-deep-source", inputs, folder=tmp_path)
    job.provenance = {"finished_at": "2026-03-04T05:06:07+00:00"}
    exchange = Exchange(str(uuid.uuid4()), "P-07", mr[0], None, False)
    context = Context({"job": job}, tmp_path, tmp_path, exchange=exchange)
    assert "no source" in OBJECTS.run(context, ObjectsParams()).no_segmentation
    assert "largest on FT9" in study.pdf_pages((tmp_path / "report.pdf").read_bytes())[0]


@pytest.mark.parametrize(
    ("label", "name"), [("a\\b^c=d*", "a_b_c_d_"), ("é" * 200, "é" * 24), ("患" * 99, "患" * 16)]
)
def test_any_label_makes_a_valid_pseudonym(mr, export, tmp_path, label, name):
    _, files = export(mr[0], [source("IC1", LEFT)], label=label, anatomy=mr[1])
    made = [pydicom.dcmread(path) for path in files.values() if path.suffix == ".dcm"]
    assert all(one.PatientName == name and one.PatientID.startswith(name) for one in made)
    study.require_valid(made, tmp_path)
