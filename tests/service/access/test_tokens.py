"""Tokens: their making, their end, and the way in that always stays."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from farfield_cli import Client
from farfield_store._schema import migrate
from farfield_store._settings import Settings
from tests.service import harness
from tests.service.access.people import bearer, running_job
from tests.service.harness import refused


def in_hours(hours):
    return (datetime.now(UTC) + timedelta(hours=hours)).isoformat()


def expire(database, id):
    database.execute("UPDATE tokens SET expires_at = now() - interval '1 s' WHERE id = %s", [id])


def test_a_token_is_shown_once_and_works_until_it_is_revoked(stranger, colleague):
    made = colleague.request("POST", "/v1/tokens", {"name": "Laptop"})
    me = stranger.get("/v1/me", headers=bearer(made["token"])).json()
    assert (me["id"], me["token_id"], me["token_expires_at"]) == (colleague.id, made["id"], None)
    listed = colleague.request("GET", "/v1/tokens")["items"]
    assert [token["name"] for token in listed] == [None, "Laptop"]
    assert made["token"] not in json.dumps(listed)
    colleague.request("POST", "/v1/sign-out")
    colleague.request("DELETE", f"/v1/tokens/{made['id']}")
    assert stranger.get("/v1/me", headers=bearer(made["token"])).status_code == 401


def test_a_token_expires_and_cannot_be_traded_for_a_longer_one(stack, colleague, database):
    made = colleague.request("POST", "/v1/tokens", {"expires_at": in_hours(1)})
    with Client(stack.url, made["token"]) as brief:
        assert brief.request("POST", "/v1/tokens", {})["expires_at"] == made["expires_at"]
        with refused(422, "your own token expires"):
            brief.request("POST", "/v1/tokens", {"expires_at": in_hours(2)})
        expire(database, made["id"])
        with refused(401, "has expired"):
            brief.request("GET", "/v1/me")


@pytest.mark.parametrize(
    "moment", ["2020-01-01T00:00Z", "2999-01-01T00:00", "9999-12-31T23:59-12:00"]
)
def test_an_unusable_expiry_is_refused(client, moment):
    with refused(422, "expires_at"):
        client.request("POST", "/v1/tokens", {"expires_at": moment})


@pytest.mark.parametrize("end", ["revoked", "expired", "no member"])
def test_an_open_stream_ends_with_the_right_to_it(
    end, client, stranger, colleague, project, electrodes, database, tmp_path
):
    colleague.join(project, "viewer")
    token = colleague.request("GET", "/v1/me")["token_id"]
    with (
        running_job(client, electrodes, tmp_path / "gate") as job,
        stranger.stream("GET", f"/v1/jobs/{job}/events", headers=bearer(colleague.token)) as stream,
    ):
        lines = stream.iter_lines()
        assert job in next(line for line in lines if line.startswith("data:"))
        if end == "expired":
            expire(database, token)
        elif end == "revoked":
            client.request("DELETE", f"/v1/tokens/{token}")
        else:
            client.request("DELETE", f"/v1/projects/{project}/members/{colleague.id}")
        # A stream that stays open sends a comment every 15 s.
        assert not any(line.startswith(":") for line in lines)
        assert client.request("GET", f"/v1/jobs/{job}")["state"] == "running"


def test_the_last_lasting_token_of_the_administrators_stays(client, database):
    me = client.request("GET", "/v1/me")
    database.execute(
        "DELETE FROM tokens USING users WHERE users.id = user_id AND is_admin AND tokens.id <> %s",
        [me["token_id"]],
    )
    client.request("POST", "/v1/tokens", {"expires_at": in_hours(1)})
    with refused(409, "never expires"):
        client.request("DELETE", f"/v1/tokens/{me['token_id']}")
    with refused(409, "never expires"):
        client.request("PATCH", f"/v1/users/{me['id']}", {"is_admin": False})


def test_a_start_replaces_an_admin_token_that_lets_no_administrator_in(
    stack, client, stranger, colleague, database, tmp_path
):
    settings = Settings(data_dir=tmp_path, database_url=stack.database_url())

    def after_start():
        migrate(settings)
        me = stranger.get("/v1/me", headers=bearer(settings.admin_token_file.read_text())).json()
        assert me["is_admin"]
        return me["token_id"]

    first = after_start()
    assert after_start() == first
    client.request("DELETE", f"/v1/tokens/{first}")
    expire(database, after_start())
    after_start()
    settings.admin_token_file.write_text(colleague.token)
    after_start()


def test_a_token_as_the_first_release_stored_it_still_works(stranger, colleague, database):
    database.execute(
        "INSERT INTO tokens (id, created_at, user_id, sha256) "
        "VALUES (gen_random_uuid(), now(), %s, encode(sha256('ff_old'), 'hex'))",
        [colleague.id],
    )
    assert stranger.get("/v1/me", headers=bearer("ff_old")).json()["id"] == colleague.id


def test_tokens_are_not_stored_or_logged(stack, colleague, database):
    rows = str([database.execute(f"TABLE {name}").fetchall() for name in ("tokens", "audit")])
    assert colleague.id in rows
    for token in (colleague.token, stack.token):
        assert token not in rows + stack.log.read_text()
    assert (stack.data_dir / "admin-token").stat().st_mode & 0o777 == 0o600


def test_the_command_line_manages_a_user_from_start_to_end(stack, project, stranger):
    def farfield(*arguments, token=stack.token):
        done = harness.farfield(*arguments, FARFIELD_URL=stack.url, FARFIELD_TOKEN=token)
        return done.stderr if done.returncode else done.stdout.strip()

    token = farfield("users", "add", "Dr \x9b2J Müller", "--days", "30")
    me = stranger.get("/v1/me", headers=bearer(token)).json()
    assert in_hours(29 * 24) < me["token_expires_at"] < in_hours(31 * 24)
    assert farfield("members", "set", project, me["id"], "analyst") == ""
    assert f"{me['id']}  Dr ?2J Müller  analyst" in farfield("members", "list", project)
    quota = ("projects", "quota", project, "--max-unfinished-jobs", "4", "--json")
    assert json.loads(farfield(*quota))["max_unfinished_jobs"] == 4
    assert "set_member" in farfield("audit", "--project", project, "--since", "2020-01-01")
    assert farfield("tokens", "revoke", me["token_id"]) == ""
    assert "Error: This token is not valid" in farfield("tokens", "list", token=token)
