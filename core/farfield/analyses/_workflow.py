"""What workflows share: presets, and handing their parameters on to steps."""

from collections.abc import Mapping
from typing import Any, TypeVar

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
