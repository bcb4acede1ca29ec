"""One run of each MEG and simulation job, through HTTP."""

import mne
import numpy as np

from farfield.simulation._demo import demo_contacts
from farfield.simulation._files import write_contacts
from tests.core.meg_files import QUICK, errors_mm, helmet_file, helmet_info
from tests.service.harness import refused


def finish(stack, kind, inputs, params=None):
    job = stack.client.submit(kind, inputs, params)["id"]
    stack.client.wait(job)
    return job, stack.http.get(f"/v1/jobs/{job}/result").json()


def test_a_simulated_recording_is_analysed_and_scored(stack, client, subject, tmp_path):
    array = client.upload(subject, "recordings", helmet_file(tmp_path / "a_raw.fif"))["id"]
    params = QUICK | {"scenario": "sim1", "head": "sphere"}
    simulation, truth = finish(stack, "simulation", {"recording": array}, params)
    inputs = {"recording": truth["recording"]}
    job, network = finish(stack, "meg-network", inputs, {"n_components": 30, "grid_mm": 10})
    assert network["frame"] == "head"
    assert max(errors_mm(truth, network["sources"], "ica")) < 5
    assert errors_mm(truth, network["sources"][:2], "lcmv")[0] < 10
    assert "not a medical device" in stack.http.get(f"/v1/jobs/{job}/artifacts/report.html").text
    scores = finish(stack, "score", {"simulation": simulation, "sources": job})[1]["methods"]
    assert [(one["method"], one["missed"]) for one in scores] == [("ica", []), ("lcmv", [])]


def test_a_simulations_uploads_outlive_it(stack, client, subject, tmp_path):
    table = write_contacts(tmp_path / "contacts.tsv", demo_contacts())
    given = client.upload(subject, "electrodes", table, unit="mm", frame="mni")
    job, truth = finish(stack, "simulation", {"electrodes": given["id"]}, {"duration_s": 6})
    assert stack.http.delete(f"/v1/jobs/{job}").status_code == 204
    stored = stack.http.get(f"/v1/electrodes/{truth['electrodes']}").json()
    assert (stored["frame"], stored["contacts"]) == ("mni", given["contacts"])
    (recording,) = stack.http.get(f"/v1/subjects/{subject}/recordings").json()["items"]
    assert (recording["id"], recording["duration_s"]) == (truth["recording"], 6)
    path = f"/v1/recordings/{recording['id']}"
    assert np.std(stack.http.get(f"{path}/samples?stop_s=1").json()["values"]) > 1e-5
    assert stack.http.delete(path).status_code == 204
    assert not stack.has_blob(recording["sha256"])


def test_what_is_missing_is_named_at_submission(client, subject, tmp_path):
    info = helmet_info()
    mne.make_ad_hoc_cov(helmet_info(60), verbose="error").save(tmp_path / "a-cov.fif")
    covariance = client.upload(subject, "covariances", tmp_path / "a-cov.fif")
    recording = client.upload(subject, "recordings", helmet_file(tmp_path / "a_raw.fif", info))
    with refused(422, "covariance lacks M60"):
        client.submit(
            "localization", {"recording": recording["id"], "covariance": covariance["id"]}
        )
    with refused(422, "no noise covariance"):
        client.upload(subject, "covariances", tmp_path / "a_raw.fif")
    info["dev_head_t"] = None
    unplaced = client.upload(subject, "recordings", helmet_file(tmp_path / "b_raw.fif", info))
    with refused(422, "device-to-head transform"):
        client.submit("meg-network", {"recording": unplaced["id"]})
