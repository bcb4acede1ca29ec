"""The OpenAPI document, with a typed request and result for each kind of job."""

from typing import Any, Literal

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, create_model
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from farfield._types import Given
from farfield.io.uploads._uploads import UPLOADS
from farfield_api._statuses import describe_problems
from farfield_jobs._kind import JobKind
from farfield_jobs._registry import KINDS, offered

_REFERENCE = "#/components/schemas/{model}"


def _request_model(kind: JobKind[Any, Any]) -> type[BaseModel]:
    fields: dict[str, Any] = {
        "kind": (Literal[kind.name], ...),
        "inputs": (kind.inputs, ...),
        "params": (kind.params | None, None),
    }
    name = f"{kind.name.title().replace('-', '')}Job"
    return create_model(name, __base__=Given, __doc__=kind.summary, **fields)


def _add_schemas(
    document: dict[str, Any], models: dict[str, type[BaseModel]], mode: JsonSchemaMode, group: str
) -> dict[str, Any]:
    """Add the models under names that begin with `group`, and return a reference to each."""
    template = _REFERENCE.format(model=f"{group}.{{model}}")
    wanted = [(model, mode) for model in models.values()]
    references, found = models_json_schema(wanted, ref_template=template)
    document["components"]["schemas"] |= {f"{group}.{k}": v for k, v in found["$defs"].items()}
    return {name: references[model, mode] for name, model in models.items()}


def _describe_kinds(document: dict[str, Any]) -> None:
    models = {name: _request_model(kind) for name, kind in offered().items()}
    requests = _add_schemas(document, models, "validation", "request")
    mapping = {name: reference["$ref"] for name, reference in requests.items()}
    document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"] = {
        "schema": {
            "oneOf": list(requests.values()),
            "discriminator": {"propertyName": "kind", "mapping": mapping},
        },
        "examples": {
            name: {
                "summary": name,
                "description": kind.summary,
                "value": {"kind": name, **kind.example},
            }
            for name, kind in offered().items()
        },
    }
    del document["components"]["schemas"]["NewJob"]
    models = {name: kind.result for name, kind in KINDS.items()}
    results = _add_schemas(document, models, "serialization", "result")
    answer = document["paths"]["/v1/jobs/{id}/result"]["get"]["responses"]["200"]
    answer["content"]["application/json"]["schema"] = {
        "anyOf": [{"title": name, **reference} for name, reference in results.items()]
    }


def _describe_corrections(document: dict[str, Any]) -> None:
    models: dict[str, type[BaseModel]] = {kind.plural: kind.options for kind in UPLOADS.values()}
    for plural, schema in _add_schemas(document, models, "validation", "correction").items():
        body = document["paths"][f"/v1/{plural}/{{id}}"]["patch"]["requestBody"]
        body["content"]["application/json"]["schema"] = schema


def describe(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        document = get_openapi(
            title=app.title, version=app.version, description=app.description, routes=app.routes
        )
        _describe_kinds(document)
        _describe_corrections(document)
        describe_problems(document)
        app.openapi_schema = document
    return app.openapi_schema
