"""Tokens, roles, and what an outsider can learn."""

import re
import uuid

import httpx
import psycopg
import pytest

from farfield_cli import Client
from tests.service.harness import refused, write_electrodes

OPEN = {"/healthz", "/readyz"}
BODIES = {"/members/{user_id}": {"role": "owner"}, "/subjects": {"label": "x"}}


@pytest.fixture
def user(client):
    return client.request("POST", "/v1/users", {"name": "Colleague"})


@pytest.fixture
def colleague(stack, user):
    with Client(stack.url, user["token"]) as theirs:
        yield theirs


@pytest.fixture
def project(client, subject):
    return client.request("GET", f"/v1/subjects/{subject}")["project_id"]


def operations(stack):
    paths = stack.http.get("/openapi.json").json()["paths"]
    return [(method, path) for path in paths.keys() - OPEN for method in paths[path]]


def call(stack, token, method, path, id):
    body = next((body for end, body in BODIES.items() if path.endswith(end)), {})
    url = re.sub(r"{\w+}", id, path)
    return stack.http.request(method, url, json=body, headers={"Authorization": f"Bearer {token}"})


def test_every_route_but_the_probes_needs_a_valid_token(stack):
    for path in OPEN:
        assert httpx.get(stack.url + path, trust_env=False).status_code == 200
    assert httpx.get(f"{stack.url}/v1/projects", trust_env=False).status_code == 401
    for method, path in operations(stack):
        answer = call(stack, "wrong", method, path, str(uuid.uuid4()))
        assert answer.status_code == 401, (method, path)
        assert answer.headers["content-type"] == "application/problem+json"


def test_an_outsider_cannot_tell_that_a_resource_exists(
    stack, client, user, colleague, project, subject, recording, electrodes
):
    job = client.submit("separation", {"recording": recording["id"]})["id"]
    ids = {
        "users": client.request("GET", "/v1/users")["items"][0]["id"],
        "projects": project,
        "subjects": subject,
        "recordings": recording["id"],
        "electrodes": electrodes["id"],
        "jobs": job,
    }
    for method, path in operations(stack):
        if "{id}" in path and (real := ids.get(path.split("/")[2])):
            hidden = call(stack, user["token"], method, path, real)
            absent = call(stack, user["token"], method, path, str(uuid.uuid4()))
            assert (hidden.status_code, hidden.text) == (404, absent.text), (method, path)
    details = set()
    for id in (recording["id"], str(uuid.uuid4()), "nonsense"):
        with refused(422, "inputs.recording") as caught:
            colleague.submit("separation", {"recording": id})
        details.add(caught.value.detail)
    assert len(details) == 1
    for collection, total in (("projects", 0), ("jobs", 0), ("users", 1)):
        assert colleague.request("GET", f"/v1/{collection}")["total"] == total


def test_each_role_may_do_more_than_the_last(
    client, user, colleague, project, subject, recording, tmp_path
):
    membership = f"/v1/projects/{project}/members/{user['id']}"
    table = write_electrodes(tmp_path / "electrodes.tsv")
    route = f"/v1/recordings/{recording['id']}"
    rights = {
        "viewer": [lambda: colleague.request("GET", route)],
        "analyst": [
            lambda: colleague.upload(subject, "electrodes", table),
            lambda: colleague.request("PATCH", route, {}),
            lambda: colleague.submit("separation", {"recording": recording["id"]}),
            lambda: colleague.create_subject(project, "s2"),
        ],
        "owner": [
            lambda: colleague.request("PUT", membership, {"role": "owner"}),
            lambda: colleague.request("DELETE", f"/v1/subjects/{subject}"),
        ],
    }
    for role in list(rights):
        client.request("PUT", membership, {"role": role})
        for allowed in rights.pop(role):
            allowed()
        for forbidden in [action for actions in rights.values() for action in actions]:
            with refused(403, f"yours is '{role}'"):
                forbidden()
    assert colleague.request("GET", f"/v1/projects/{project}/members")["total"] == 2
    client.request("DELETE", membership)
    with refused(404):
        colleague.request("GET", f"/v1/projects/{project}")


def test_a_project_keeps_an_owner(user, colleague):
    membership = f"/v1/projects/{colleague.create_project('Mine')['id']}/members/{user['id']}"
    with refused(409, "only owner"):
        colleague.request("PUT", membership, {"role": "viewer"})
    with refused(409, "only owner"):
        colleague.request("DELETE", membership)


def test_only_an_administrator_manages_users(client, user, colleague):
    with refused(403):
        colleague.request("POST", "/v1/users", {"name": "Another"})
    assert "token" not in colleague.request("GET", f"/v1/users/{user['id']}")
    admin = client.request("GET", "/v1/users")["items"][0]
    with refused(409):
        client.request("DELETE", f"/v1/users/{admin['id']}")
    client.request("DELETE", f"/v1/users/{user['id']}")
    with refused(401):
        colleague.request("GET", "/v1/projects")


def test_tokens_are_not_stored_or_logged(stack, user):
    with psycopg.connect(stack.database_url()) as database:
        rows = str(database.execute("SELECT * FROM tokens").fetchall())
    assert user["id"] in rows
    for token in (user["token"], stack.token):
        assert token not in rows + stack.log.read_text()
    assert (stack.data_dir / "admin-token").stat().st_mode & 0o777 == 0o600
