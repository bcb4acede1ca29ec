"""Checks on what users send, shared by the routes."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from fastapi import HTTPException
from pydantic import AfterValidator, BaseModel, StringConstraints, ValidationError

from farfield_jobs._faults import explain_refusal
from farfield_store._jobs import storable

M = TypeVar("M", bound=BaseModel)

_MAX_DEPTH = 20


def _plain(text: str) -> str:
    if any(ord(letter) < 32 for letter in text):
        raise ValueError("must hold no control characters")
    return text


Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
    AfterValidator(_plain),
]


def _require_storable(value: Any, field: str, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise HTTPException(422, f"{field} is nested more than {_MAX_DEPTH} deep.")
    if isinstance(value, str) and storable(value) != value:
        raise HTTPException(422, f"{field} holds a NUL or text that is not Unicode. Remove it.")
    if isinstance(value, Mapping | list):
        for item in [*value, *value.values()] if isinstance(value, Mapping) else value:
            _require_storable(item, field, depth + 1)


def require_storable(given: Mapping[str, Any], *place: str) -> None:
    for name, value in given.items():
        _require_storable([name, value], ".".join([*place, storable(name)[:100]]))


def validated(model: type[M], given: Mapping[str, Any], *place: str) -> M:
    """Validate against a model that is only known at run time, or answer 422."""
    require_storable(given, *place)
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise HTTPException(422, explain_refusal(model, error, *place)) from None
