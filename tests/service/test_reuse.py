"""A repeated job takes the stored result, and only a truly repeated one does."""

from farfield.simulation._demo import DEMO_HEAD, DEMO_PATCHES, demo_contacts
from farfield.simulation._files import write_contacts, write_edf
from farfield.simulation._seeg import Scene, simulate_seeg
from tests.service.harness import write_recording


def run(client, kind, inputs, **params):
    job = client.submit(kind, inputs, params)["id"]
    client.wait(job)
    return job


def read(client, job, part=""):
    return client.request("GET", f"/v1/jobs/{job}{part}")


def origin(client, job):
    return read(client, job, "/provenance").get("reused_from")


def test_a_reused_result_outlives_the_original(stack, client, subject, recording, tmp_path):
    first = run(client, "separation", {"recording": recording["id"]})
    twin = client.upload(subject, "recordings", tmp_path / "clean.edf")
    second = run(client, "separation", {"recording": twin["id"]}, seed=0)
    assert (origin(client, first), origin(client, second)) == (None, first)
    assert read(client, second, "/provenance")["inputs"]["recording"]["id"] == twin["id"]
    result, artifacts = read(client, first, "/result"), read(client, first, "/artifacts")
    client.request("DELETE", f"/v1/jobs/{first}")
    assert read(client, second, "/result") == result
    assert read(client, second, "/artifacts") == artifacts
    assert artifacts["items"] and all(stack.has_blob(one["sha256"]) for one in artifacts["items"])
    assert origin(client, run(client, "separation", {"recording": twin["id"]})) == first


def test_any_difference_is_computed_anew(stack, client, subject, recording, tmp_path):
    inputs = {"recording": recording["id"]}
    separations = [run(client, "separation", inputs), run(client, "separation", inputs, seed=1)]
    links = [
        run(client, "coherence", {"sources": job}, components=["IC1", "IC2"]) for job in separations
    ]
    write_recording(tmp_path / "other.edf", seed=1)
    others = [
        client.upload(subject, "recordings", tmp_path / "other.edf"),
        client.upload(stack.new_subject(), "recordings", tmp_path / "clean.edf"),
        client.request(
            "PATCH",
            f"/v1/recordings/{recording['id']}",
            {"bad_spans": [{"start_s": 0, "stop_s": 2}]},
        ),
    ]
    separations += [run(client, "separation", {"recording": one["id"]}) for one in others]
    assert [origin(client, job) for job in separations + links] == [None] * 7


def test_other_components_reuse_the_separation_but_no_report(stack, client, subject, tmp_path):
    contacts = demo_contacts()
    data = simulate_seeg(DEMO_HEAD, contacts.positions, DEMO_PATCHES, Scene(30, 256), 0).data
    edf = write_edf(tmp_path / "r.edf", contacts.names[:48:2], data[:48:2], 256)
    tsv = write_contacts(tmp_path / "e.tsv", contacts)
    inputs = {
        "recording": client.upload(subject, "recordings", edf)["id"],
        "electrodes": client.upload(subject, "electrodes", tsv, unit="mm", frame="mni")["id"],
    }
    quick = {"markers": False, "grid_mm": 8, "head_model": "infinite"}
    jobs = [
        run(client, "seeg-network", inputs, components=[name], **quick)
        for name in ("IC1", "IC2", "IC2")
    ]
    first, changed, same = (read(client, job)["steps"] for job in jobs)
    assert origin(client, changed["separation"]) == first["separation"]
    assert origin(client, changed["localization"]) is None
    assert origin(client, same["localization"]) == changed["localization"]
    assert origin(client, jobs[2]) is None
    report = stack.http.get(f"/v1/jobs/{jobs[2]}/artifacts/report.html").text
    assert jobs[2] in report and jobs[1] not in report
