"""The option `--param`, for the commands that start a job."""

import json
from typing import Annotated, Any

import typer

Params = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A parameter, as JSON or text. Repeatable."),
]


def parse_params(pairs: list[str], flag: str = "--param") -> dict[str, Any]:
    params: dict[str, Any] = {}
    for pair in pairs:
        path, equals, text = pair.partition("=")
        *groups, name = path.split(".")
        group = params
        for key in groups:
            group = group.setdefault(key, {}) if isinstance(group, dict) else group
        if not (equals and isinstance(group, dict)):
            raise typer.BadParameter(f"write NAME=VALUE; got {pair!r}", param_hint=flag)
        try:
            group[name] = json.loads(text, parse_constant=str)
        except ValueError:
            group[name] = text
    return params
