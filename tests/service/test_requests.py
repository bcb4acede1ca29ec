"""Bad requests, paging, and the OpenAPI document."""

import json
import re

import pytest

from farfield_jobs._registry import KINDS
from tests.service.harness import refused, write_electrodes
from tests.service.receiver import Receiver

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (rb'{"name": "a\u0000b"}', 422, "name: must hold no control"),
        (rb'{"name": "\ud800"}', 422, "name"),
        (rb'{"name": "a", "\ud800\u0000": 1}', 422, "."),
        (b'{"name": "  "}', 422, "at least 1 character"),
        (b'{"name": NaN}', 422, "name: .*string"),
        (b'{"nmae": "x"}', 422, "name is required. nmae is not known"),
        (b'{"name": ', 422, "not valid JSON"),
        (b'{"name": "\xff"}', 400, "body"),
        (b"", 422, "body is required"),
        (b"[" * 100_000, 400, "body"),
        (b" " * 3_000_000, 413, "JSON body may hold"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_body_gets_a_problem_that_names_the_cause(stack, body, status, cause):
    answer = stack.http.post("/v1/projects", content=body, headers=JSON)
    assert answer.headers["content-type"] == "application/problem+json"
    assert answer.status_code == answer.json()["status"] == status
    assert re.search(cause, answer.json()["detail"])


def test_json_without_its_header_is_told_so(stack):
    answer = stack.http.post("/v1/projects", content=b'{"name": "x"}')
    assert "Content-Type: application/json" in answer.json()["detail"]


def test_text_comes_back_as_it_went_in(client):
    name = "<b>Épilepsie</b> 癫痫 '; DROP TABLE projects; -- %s 🧠"
    assert (
        client.request("GET", f"/v1/projects/{client.create_project(name)['id']}")["name"] == name
    )


def test_pages_hold_every_item_once_in_order(client):
    project = client.create_project("Pages")["id"]
    made = [client.create_subject(project, f"s{i}") for i in range(5)]
    route = f"/v1/projects/{project}/subjects"
    pages = [client.request("GET", route, limit=2, offset=offset) for offset in (0, 2, 4)]
    assert [item for page in pages for item in page["items"]] == made
    assert pages[0]["total"] == 5
    with refused(422, "limit: .*got"):
        client.request("GET", route, limit=0)


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"n_components": -1}, "params.n_components: .*greater.*got -1"),
        ({"method": "magic"}, 'params.method: .*infomax.*got "magic"'),
        ({"n_component": 3}, "params.n_component is not known. Allowed: .*n_components"),
        ({"channels": ["A1", "A2", "Z9"]}, "Z9"),
        ({"channels": ["A\0"]}, "params.channels holds a NUL"),
        ({"notch_hz": 1}, "params.notch_hz: .*10; got 1. params.notch_hz: .*'auto'"),
        ({"band_hz": [200, 400]}, "band_hz"),
    ],
)
def test_an_impossible_parameter_is_refused_at_submission(client, recording, params, cause):
    with refused(422, cause):
        client.submit("separation", {"recording": recording["id"]}, params)


def test_wrong_inputs_are_refused_at_submission(stack, client, subject, recording, tmp_path):
    with refused(422, "kind: must be one of .*separation.*got 'ica'"):
        client.submit("ica", {})
    with refused(422, "inputs.electrodes is required"):
        client.submit("seeg-network", {"recording": recording["id"]})
    with refused(422, "inputs.electrodes: No electrodes upload"):
        client.submit("seeg-network", {"recording": recording["id"], "electrodes": recording["id"]})
    table = write_electrodes(tmp_path / "e.tsv", [f"{s}{n}" for s in "XY" for n in range(1, 5)])
    for owner, cause in ((stack.new_subject(), "different subjects"), (subject, "match")):
        contacts = client.upload(owner, "electrodes", table, frame="mni")
        with refused(422, cause):
            client.submit(
                "seeg-network", {"recording": recording["id"], "electrodes": contacts["id"]}
            )


def test_openapi_types_every_kind_and_has_a_valid_example(stack):
    document = stack.http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(document))) <= set(schemas)
    assert "#/$defs" not in json.dumps(document)

    def follow(reference):
        return schemas[reference.rpartition("/")[2]]["properties"]

    body = document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]
    answer = document["paths"]["/v1/jobs/{id}/result"]["get"]["responses"]["200"]
    results = {s["title"]: s for s in answer["content"]["application/json"]["schema"]["anyOf"]}
    for name, kind in KINDS.items():
        assert set(follow(results[name]["$ref"])) >= set(kind.result.model_fields)
        if kind.step_only:
            assert name not in body["schema"]["discriminator"]["mapping"] | body["examples"]
            refusal = stack.http.post("/v1/jobs", json={"kind": name, "inputs": {}})
            assert refusal.status_code == 422
            assert refusal.json()["detail"].startswith("kind: must be one of")
            continue
        request = follow(body["schema"]["discriminator"]["mapping"][name])
        assert set(follow(request["params"]["anyOf"][0]["$ref"])) == set(kind.params.model_fields)
        example = body["examples"][name]["value"]
        kind.inputs.model_validate(example["inputs"])
        kind.params.model_validate(example.get("params") or {})


def test_the_docs_page_loads_nothing_from_outside(stack):
    links = re.findall(r'(?:src|href)="([^"]+)"', stack.http.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert link.startswith("/") and not link.startswith("//")
        assert stack.http.get(link).status_code == 200


def test_a_plain_request_id_is_kept_and_any_other_replaced(stack):
    def id_for(offered):
        return stack.http.get("/v1/none", headers={"X-Request-ID": offered}).headers["x-request-id"]

    assert id_for("Root=1-abc.2") == "Root=1-abc.2"
    made = {id_for(offered) for offered in ("", "Jeanne Dupont", '"}', "x" * 129)}
    assert len(made) == 4 and all(re.fullmatch("[0-9a-f]{32}", id) for id in made)


def test_a_wrong_method_is_told_all_the_right_ones(stack):
    answer = stack.http.put("/v1/projects")
    assert answer.status_code == 405
    assert set(answer.headers["allow"].split(", ")) == {"GET", "POST"}


def test_an_empty_second_value_keeps_a_name_with_a_comma_whole(stack, recording):
    answer = stack.http.get(f"/v1/recordings/{recording['id']}/preview?channels=Z,9&channels=")
    assert any("Z,9" in warning for warning in answer.json()["warnings"])


def test_no_webhook_is_allowed_by_default(client):
    route = f"/v1/projects/{client.create_project('Hooks')['id']}/webhooks"
    with Receiver() as receiver, refused(422, "FARFIELD_WEBHOOK_HOSTS"):
        client.request("POST", route, {"url": receiver.url})
