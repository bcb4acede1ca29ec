"""What is wrong with a request, in sentences."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

# Pydantic puts the type that it tried into the path of a field that allows several.
_UNION_MEMBER = re.compile(r"[\w-]+\[.*\]|(constrained-)?(bool|float|int|str)")


def explain_refusal(model: type[BaseModel], error: ValidationError, *place: str) -> str:
    """Why `model` refused what was given under the name `place`, with the names that it knows."""
    known = list(model.model_fields)
    return explain(
        [
            {**e, "loc": (*place, *e["loc"]), "allowed": known if len(e["loc"]) == 1 else None}
            for e in error.errors()
        ]
    )


def explain(errors: Sequence[Mapping[str, Any]]) -> str:
    """Turn Pydantic's errors into sentences: the field, what is allowed, and what came."""
    sentences = list(dict.fromkeys(_sentence(error) for error in errors))
    return " ".join(sentences[:8])


def _sentence(error: Mapping[str, Any]) -> str:
    path = [str(part) for part in error["loc"] if not _UNION_MEMBER.fullmatch(str(part))]
    field = ".".join(path)[:200] or "body"
    came = error.get("input")
    if error["type"] == "json_invalid":
        return f"The body is not valid JSON: {error['ctx']['error']}."
    if isinstance(came, bytes):
        return "Send the body as JSON, with the header 'Content-Type: application/json'."
    if error["type"] == "missing":
        return f"{field} is required."
    if error["type"] == "extra_forbidden":
        allowed = error.get("allowed")
        return f"{field} is not known." + (f" Allowed: {', '.join(allowed)}." if allowed else "")
    message = str(error["msg"]).removeprefix("Value error, ").rstrip(".")
    return f"{field}: {message}" + ("." if isinstance(came, dict) else f"; got {_show(came)}.")


def _show(value: Any) -> str:
    text = json.dumps(value, default=str)
    return text if len(text) <= 80 else f"{text[:77]}..."
