"""Uploads, samples, previews and corrections over HTTP."""

import hashlib
import socket
import zipfile

import numpy as np
import psycopg
import pytest

from tests.service.harness import CONTACTS, eventually, refused, write_electrodes, write_recording


@pytest.fixture
def edf(tmp_path):
    write_recording(tmp_path / "a.edf", seed=1)
    return (tmp_path / "a.edf").read_bytes()


def begin_upload(stack, subject, size, token):
    """Send only the headers."""
    connection = socket.create_connection(("127.0.0.1", stack.http.base_url.port), timeout=10)
    lines = [f"POST /v1/subjects/{subject}/recordings HTTP/1.1", "Host: localhost"]
    lines += [f"Authorization: Bearer {token}", f"Content-Length: {size}", "", ""]
    connection.sendall("\r\n".join(lines).encode())
    return connection


def scratch(stack):
    return list(stack.data_dir.glob("scratch/*/partial"))


def test_a_raw_body_and_a_form_give_the_same_recording(stack, client, subject, edf):
    route = f"/v1/subjects/{subject}/recordings"
    raw = stack.http.post(route, params={"filename": "a.EDF"}, content=edf)
    form = stack.http.post(route, files={"file": ("wrong.txt", edf)})
    for answer in (raw, form):
        assert answer.status_code == 201
        found = answer.json()
        assert found["sha256"] == hashlib.sha256(edf).hexdigest()
        assert (found["sfreq_hz"], found["duration_s"]) == (256, 20)
        assert [channel["name"] for channel in found["channels"]] == CONTACTS
        assert found["segments"] == [{"start_s": 0, "stop_s": 20}]
        assert client.request("GET", f"/v1/recordings/{found['id']}") == found
    assert client.request("GET", route)["items"] == [raw.json(), form.json()]


def test_samples_are_in_volts(client, subject, tmp_path):
    volts = write_recording(tmp_path / "a.edf")
    route = (
        f"/v1/recordings/{client.upload(subject, 'recordings', tmp_path / 'a.edf')['id']}/samples"
    )
    for channels in ("B1,A2", ["B1", "A2"]):
        found = client.request("GET", route, channels=channels, start_s=1, stop_s=3)
        assert found["channels"] == ["B1", "A2"]
        np.testing.assert_allclose(found["values"], volts[[4, 1], 256:768], atol=2e-8)
    for query in ({"channels": "Z\0"}, {"start_s": 99}, {"start_s": "nan"}):
        with refused(422):
            client.request("GET", route, **query)


def test_the_patients_name_is_never_returned_stored_or_logged(stack, subject, edf):
    route = f"/v1/subjects/{subject}/recordings"
    answers = [
        stack.http.post(route, params={"filename": "Jeanne.Dupont"}, content=edf),
        stack.http.post(route, params={"filename": "Dupont.edf"}, content=edf[:300]),
        stack.http.post(route, params={"file_name": "Dupont.edf"}, content=edf),
        stack.http.post(route, files={"file": ("Dupont.edf", edf)}),
        stack.http.post(f"{route}/Dupont.edf", content=edf),
    ]
    assert [answer.status_code for answer in answers] == [201, 422, 422, 201, 404]
    with psycopg.connect(stack.database_url()) as database:
        rows = database.execute("SELECT * FROM uploads JOIN revisions ON id = upload_id").fetchall()
    seen = [
        *(answer.text for answer in answers),
        rows,
        stack.log.read_text(),
        *stack.data_dir.rglob("*"),
    ]
    assert "dupont" not in str(seen).lower()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda edf: b"", "empty"),
        (lambda edf: edf[:700], "header"),
        (lambda edf: edf[: len(edf) // 2], "cut short|truncated"),
        (lambda edf: edf[:236] + b"99999999" + edf[244:], "record|cut short|truncated"),
        (lambda edf: b"%PDF-1.7 " * 100, "EDF"),
    ],
    ids=["empty", "half a header", "half a file", "a lying header", "a PDF"],
)
def test_a_bad_file_is_refused_and_not_kept(stack, client, subject, edf, tmp_path, spoil, cause):
    (tmp_path / "bad.edf").write_bytes(spoil(edf))
    with refused(422, cause):
        client.upload(subject, "recordings", tmp_path / "bad.edf")
    assert client.request("GET", f"/v1/subjects/{subject}/recordings")["total"] == 0
    assert not stack.has_blob(hashlib.sha256(spoil(edf)).hexdigest())


def test_a_bad_form_is_refused(stack, subject, edf):
    route = f"/v1/subjects/{subject}/recordings"
    whole = stack.http.build_request("POST", route, files={"file": edf})
    headers = {"Content-Type": whole.headers["Content-Type"]}
    for request in (
        {"files": {"upload": edf}},
        {"files": {"file": edf}, "data": {"unit": "uV"}},
        {"content": whole.read()[:-20], "headers": headers},
        {"content": edf, "headers": {"Content-Type": "multipart/form-data"}},
    ):
        answer = stack.http.post(route, **request)
        assert answer.status_code == 422
        assert "one field, named 'file'" in answer.json()["detail"]


def test_an_upload_is_refused_before_its_body_is_sent(stack, subject):
    for size, token, status in ((10**12, stack.token, b"413"), (10**9, "wrong", b"401")):
        with begin_upload(stack, subject, size, token) as connection:
            assert connection.recv(100).split()[1] == status


def test_an_upload_streams_to_disk_and_a_dropped_one_is_removed(stack, subject):
    with begin_upload(stack, subject, 50 * 10**9, stack.token) as connection:
        connection.sendall(bytes(10**7))
        eventually(lambda: any(file.stat().st_size > 5 * 10**6 for file in scratch(stack)))
    eventually(lambda: not scratch(stack))


def test_options_come_from_the_query(stack, client, subject, tmp_path):
    table = write_electrodes(tmp_path / "e.tsv")
    found = client.upload(subject, "electrodes", table, unit="", frame="MNI", exclude="B3,B4")
    assert (found["frame"], len(found["contacts"])) == ("mni", 6)
    assert found["contacts"][1]["position_mm"] == [13.5, 0, 5]
    with refused(422, 'unit: .*mm.*got "inch"'):
        client.upload(subject, "electrodes", table, unit="inch")
    with refused(422, "units is not known. Allowed: .*unit, frame"):
        client.upload(subject, "electrodes", table, units="mm")
    with refused(422, "anatomy: No anatomy upload"):
        client.upload(subject, "electrodes", table, anatomy=found["id"])


def test_events_are_an_upload_like_the_others(client, subject, tmp_path):
    (tmp_path / "events.tsv").write_text("onset\tduration\n1.5\t0\n4\t0\n")
    found = client.upload(subject, "events", tmp_path / "events.tsv")
    assert [event["onset_s"] for event in found["events"]] == [1.5, 4]
    client.request("DELETE", f"/v1/events/{found['id']}")
    with refused(404):
        client.request("GET", f"/v1/events/{found['id']}")


def test_corrections_merge_into_revisions_and_show_in_the_preview(client, recording, electrodes):
    route = f"/v1/recordings/{recording['id']}"
    client.request("PATCH", route, {"types": {"A1": "ecg"}, "bad_channels": ["B4"]})
    latest = client.request("PATCH", route, {"types": {"A2": "misc"}, "bad_channels": None})
    assert (latest["revision"], latest["sha256"]) == (3, recording["sha256"])
    assert latest["options"]["types"] == {"A1": "ecg", "A2": "misc"}
    for patch in ({"types": {"Z9": "ecg"}}, {"rename": {"A1": "\0"}}, {"colour": None}):
        with refused(422):
            client.request("PATCH", route, patch)
    revisions = client.request("GET", f"{route}/revisions")["items"]
    assert [revision["options"]["bad_channels"] for revision in revisions] == [[], ["B4"], []]
    query = {"electrodes": electrodes["id"], "band_hz": "2,40", "resample_hz": "null"}
    preview = client.request("GET", f"{route}/preview", **query)
    assert preview["signals"] == CONTACTS[2:]
    assert {entry["name"] for entry in preview["left_out"]} == {"A1", "A2"}
    assert (preview["frame"], preview["band_hz"]) == ("mni", [2, 40])


def test_a_blob_goes_with_the_last_upload_that_uses_it(stack, client, tmp_path):
    write_recording(tmp_path / "a.edf", seed=99)
    subjects = [stack.new_subject() for _ in range(3)]
    first, _, _ = (client.upload(subject, "recordings", tmp_path / "a.edf") for subject in subjects)
    project = client.request("GET", f"/v1/subjects/{subjects[2]}")["project_id"]
    for route in (f"recordings/{first['id']}", f"subjects/{subjects[1]}", f"projects/{project}"):
        assert stack.has_blob(first["sha256"])
        client.request("DELETE", f"/v1/{route}")
    assert not stack.has_blob(first["sha256"])


def test_what_was_unpacked_goes_with_its_upload(stack, client, subject, edf, tmp_path):
    def unpacked():
        return [path for path in stack.data_dir.glob(f"cache/{subject}/**/*") if path.is_file()]

    for name, content in (("cut.zip", edf[:5000]), ("whole.zip", edf)):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.edf", content)
    with refused(422):
        client.upload(subject, "recordings", tmp_path / "cut.zip")
    assert not unpacked()
    for twin in [client.upload(subject, "recordings", tmp_path / "whole.zip") for _ in range(2)]:
        assert unpacked()
        client.request("DELETE", f"/v1/recordings/{twin['id']}")
    assert not unpacked()
