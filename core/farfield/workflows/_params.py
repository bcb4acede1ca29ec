"""Checking a caller's parameters, presets, and handing parameters on to steps."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from farfield._errors import InputError
from farfield._types import Given

G = TypeVar("G", bound=Given)


def with_preset(given: Any, presets: Mapping[str, Mapping[str, Any]]) -> Any:
    """Fill in the values of the preset that `given` names. What the user set stays."""
    if isinstance(given, dict) and isinstance(given.get("preset"), str):
        return {**presets.get(given["preset"], {}), **given}
    return given


def share(params: Given, model: type[G], **own: Any) -> G:
    """A step's parameters: `own`, and the workflow's values of the same names."""
    common = {name: value for name, value in params if name in model.model_fields}
    return model.model_validate(common | own)


def parse_params(model: type[G], given: Mapping[str, Any]) -> G:
    """Validate keyword arguments. Whatever is wrong with them is one `InputError`."""
    plain = {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in given.items()
    }
    try:
        return model.model_validate(plain)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            name = str(fault["loc"][0]) if fault["loc"] else ""
            said = fault["msg"].removeprefix("Value error, ").rstrip(".")
            if fault["type"] == "extra_forbidden":
                faults[name] = _unknown(name, list(model.model_fields))
            else:
                faults.setdefault(name, f"{name}: {said}." if name else f"{said}.")
        raise InputError(" ".join(faults.values())) from None


def _unknown(name: str, known: list[str]) -> str:
    close = get_close_matches(name, known, n=1)
    mend = f"Did you mean {close[0]}?" if close else f"The parameters are {', '.join(known)}."
    return f"There is no parameter {name}. {mend}"
