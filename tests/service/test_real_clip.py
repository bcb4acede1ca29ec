"""The main job from end to end: a real SEEG clip in, located sources and a report out."""

import math


def test_first_source_lies_at_the_spiking_contacts(client, subject, data, tmp_path):
    folder = data / "seeg-spikes"
    recording = client.upload(subject, "recordings", folder / "sample_seeg.edf")
    table = client.upload(subject, "electrodes", folder / "sample_seeg_electrodes_mni.tsv")
    job = client.submit("seeg-network", {"recording": recording["id"], "electrodes": table["id"]})
    result = client.wait(job["id"])

    names = {f"L'{number}" for number in range(1, 6)}
    spiking = [one["position_mm"] for one in table["contacts"] if one["name"] in names]
    (first,) = result["sources"]
    assert min(math.dist(first["position_mm"], place) for place in spiking) < 10
    assert first["probability"] > 0.5 and len(first["components"]) > 1
    assert (result["leader"], result["links"]) == (None, [])
    separation = client.request("GET", f"/v1/jobs/{result['steps']['separation']}/result")
    assert len(separation["channels"]) == 88
    assert {"DC01", "EKG1"} <= {one["name"] for one in separation["left_out"]}
    client.download(job["id"], "report.html", tmp_path / "report.html")
    assert first["name"] in (tmp_path / "report.html").read_text()

    rejected = client.request("POST", f"/v1/jobs/{job['id']}/review", {"reject": [first["name"]]})
    assert client.wait(rejected["id"])["sources"] == []
