"""Anatomies over HTTP."""

import numpy as np

from tests.core import anatomy_files


def test_a_subject_is_read_and_converts_voxel_indices(stack, subject, tmp_path):
    def post(collection, content, **options):
        return stack.http.post(
            f"/v1/subjects/{subject}/{collection}", params=options, content=content
        )

    zipped = anatomy_files.saved(tmp_path, anatomy_files.subject(tmp_path)).read_bytes()
    answer = post("anatomies", zipped, filename="Jane Doe.zip")
    assert answer.status_code == 201, answer.text
    assert answer.json()["frames"] == ["mni", "scanner", "surface"]
    assert "jane" not in answer.text.lower()

    table = "name\tx\ty\tz\n" + "".join(f"A{n + 1}\t{39 + n}\t36\t27\n" for n in range(6))
    electrodes = post("electrodes", table, unit="voxel", anatomy=answer.json()["id"]).json()
    assert electrodes["frame"] == "scanner"
    np.testing.assert_allclose(
        electrodes["contacts"][0]["position_mm"],
        anatomy_files.LEFT_HIPPOCAMPUS + anatomy_files.C_RAS,
    )

    refusal = post("anatomies", zipped[:5000])
    assert refusal.status_code == 422
    assert "truncated" in refusal.json()["detail"]
