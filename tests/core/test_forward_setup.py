import csv

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from farfield._errors import InputError, LimitError
from farfield.forward._layers import inner_skull
from farfield.forward._setup import ForwardParams, check_forward, make_forward
from farfield.io._open import open_contacts
from farfield.io.anatomy._anatomy import open_anatomy
from farfield.io.anatomy._template import template
from farfield.io.electrodes._contacts import Contacts
from tests.core.anatomy_files import C_RAS, LEFT_HIPPOCAMPUS, freesurfer, mgz, saved, subject


def shafts(frame, shift_mm=0, length=10):
    at = [
        (-20 - 3.5 * i, y, z) for y, z in ((-30, -8), (-8, -10), (-20, 12)) for i in range(length)
    ]
    names = tuple(f"{shaft}{i + 1}" for shaft in "ABC" for i in range(length))
    return Contacts(names, (np.array(at) + shift_mm) / 1e3, tuple(n[0] for n in names), frame)


@pytest.fixture
def build(tmp_path):
    def build(contacts, content=None, **params):
        anatomy = content and open_anatomy(saved(tmp_path, content), {}, tmp_path)
        params = ForwardParams(**{"head_model": "infinite"} | params)
        return make_forward(contacts, anatomy, params, tmp_path)

    return build


def test_without_anatomy_the_grid_surrounds_the_contacts(build):
    contacts = shafts("unknown")
    forward = build(contacts, head_model="auto", grid_mm=5)
    lattice = np.mgrid[-25:25, -25:25, -25:25].reshape(3, -1).T * 0.005
    nearest = cdist(lattice, contacts.positions).min(axis=1)
    assert forward.head_name == "infinite"
    assert len(forward.space.points) == pytest.approx(
        np.sum((nearest > 0.0015) & (nearest < 0.045)), abs=20
    )
    assert forward.inside(forward.space.points).all()
    assert not forward.inside(np.vstack([contacts.positions, [0.2, 0, 0]])).any()
    assert forward.label(contacts.positions[:1]) == [None]


@pytest.mark.parametrize("frame", ["unknown", "mni"])
def test_the_sphere_holds_contacts_and_grid_and_is_stated(build, frame):
    contacts = shafts(frame, length=20)
    forward = build(contacts, head_model="sphere")
    points = np.vstack([contacts.positions, forward.space.points])
    assert np.linalg.norm(points - forward.head.centre, axis=1).max() < forward.head.radius
    assert "sphere of radius" in forward.warnings[-1]


def test_mni_contacts_get_the_template_and_those_outside_are_kept(build):
    contacts = shafts("mni", length=19)
    forward = build(contacts, head_model="auto")
    assert forward.head_name == "bem1"
    assert "outside the template's inner skull" in forward.warnings[0]
    assert "A19" in forward.warnings[0]
    assert forward.inside(contacts.positions + np.array([0, 0.003, 0])).all()
    gain = forward.head.gain(contacts.positions, forward.space.points[::50])
    assert gain.shape[1:] == (57, 3)
    assert np.isfinite(gain).all()


def test_contacts_far_from_the_template_do_without_it(build):
    forward = build(shafts("mni", (0, 0, 120)), head_model="auto")
    assert forward.head_name == "infinite"
    assert "not used" in forward.warnings[0]


@pytest.mark.parametrize(("frame", "shift"), [("surface", 0), ("scanner", C_RAS)])
def test_a_mixed_space_is_in_the_contacts_frame(tmp_path, build, frame, shift):
    forward = build(shafts(frame, shift), subject(tmp_path), source_space="mixed")
    points, fixed = forward.space.points, forward.space.normals.any(axis=1)
    cortex = np.vstack([mesh.vertices for mesh in template().cortex.values()]) + shift / 1e3
    assert cdist(points[fixed][::20], cortex).min(axis=1).max() < 1e-6
    np.testing.assert_allclose(np.linalg.norm(forward.space.normals[fixed], axis=1), 1)
    assert {"Left-Hippocampus", "Left-Thalamus-Proper"} <= set(forward.label(points[~fixed]))
    assert not any("White" in name for name in forward.label(points[~fixed]))
    assert forward.inside((LEFT_HIPPOCAMPUS + shift)[None] / 1e3).all()


def test_cortical_normals_face_outwards():
    mesh = template().meshes["lh"]
    assert mesh.normals()[mesh.vertices[:, 0].argmin(), 0] < -0.8


def test_what_cannot_be_built_is_refused_early(tmp_path):
    volume, white = (
        open_anatomy(saved(tmp_path, content), {}, tmp_path)
        for content in (mgz(), freesurfer("rh", tmp_path))
    )
    for contacts, anatomy, params, cause in (
        (shafts("scanner"), None, {"head_model": "bem3"}, "needs a skull"),
        (shafts("surface"), white, {"head_model": "bem1"}, "needs a skull"),
        (shafts("surface"), volume, {"source_space": "surface"}, "needs a cortical surface"),
        (shafts("surface"), white, {"source_space": "mixed"}, "needs a FreeSurfer segmentation"),
        (shafts("surface", (-30, 0, 0)), white, {"source_space": "surface"}, "far from"),
        (shafts("unknown"), volume, {}, "option `frame`"),
        (shafts("surface", (0, 0, 120)), volume, {}, "Most contacts lie outside"),
    ):
        with pytest.raises(InputError, match=cause):
            check_forward(contacts, anatomy, ForwardParams(**params))
    with pytest.raises(LimitError, match="Set grid_mm to"):
        check_forward(shafts("unknown", length=30), None, ForwardParams(grid_mm=1.5))


def test_real_contacts_get_the_labels_of_their_own_table(data, tmp_path):
    table = next(data.glob("seeg-spikes/sub-la02*electrodes.tsv"))
    with table.open() as file:
        truth = {
            row["name"]: row["desikan-killiany"] for row in csv.DictReader(file, delimiter="\t")
        }
    contacts = open_contacts(table, {"frame": "scanner"}, tmp_path)
    anatomy = open_anatomy(data / "seeg-spikes/la02_aparc+aseg.mgz", {}, tmp_path)
    forward = make_forward(contacts, anatomy, ForwardParams(head_model="infinite"), tmp_path)
    found = zip(contacts.names, forward.label(contacts.positions), strict=True)
    agree = [label == truth[name] for name, label in found if truth[name].startswith("ctx")]
    assert len(agree) > 20
    # The table truncates voxel indices, and we round them.
    assert np.mean(agree) > 0.9


def test_a_skull_derived_from_a_real_segmentation_is_near_the_real_one(data, tmp_path):
    derived, real = (
        open_anatomy(data / "seeg-anatomy" / name, {}, tmp_path).in_frame("surface")
        for name in ("aparc+aseg.mgz", "sample_seeg_inner_skull_surface")
    )
    skull = inner_skull(derived)
    assert np.median(np.abs(skull.depth(real.meshes["inner_skull"].vertices))) < 0.004
    assert np.mean(skull.depth(derived.brain.outline()[::10]) > 0) > 0.995
