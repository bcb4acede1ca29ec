"""Which components a finished job took, and the parameters that take others."""

from collections.abc import Mapping, Sequence
from typing import Any

from farfield.scalp._verdict import SOURCE
from farfield_jobs._kind import WORKFLOWS

REVIEWED = (*WORKFLOWS, "separation", "localization")

_BEAMFORMED = "VE"

Record = Mapping[str, Any]


def _behind(source: Record) -> list[str]:
    """The components of a source. The beamformer's cannot be chosen apart."""
    several = source.get("components") if source["method"] == "ica" else None
    return list(several or [source["name"]])


def with_phases(names: Sequence[str], result: Record) -> list[str]:
    """The names, and with a source's own name its other phases: a focus is rejected whole."""
    sources = [one for one in result.get("sources", ()) if one["name"] in names]
    return [*names, *(name for one in sources for name in _behind(one))]


def chosen_by(kind: str, params: Record, result: Record) -> list[str]:
    if kind == "separation":
        return [one["name"] for one in result["components"] if one["chosen"]]
    if kind != "scalp-deep-source":
        # Electrodes at the user's points are not located, and all of them count.
        if result.get("virtual_electrodes") and not (result["sources"] or result.get("candidates")):
            return [one["name"] for one in result["virtual_electrodes"]]
        return [name for one in result["sources"] for name in _behind(one)]
    if params.get("components") is not None:
        return list(params["components"])
    return [SOURCE] if result["detected"] else []


def choosing(kind: str, names: Sequence[str]) -> dict[str, list[str]]:
    """The parameters with which a job of this kind takes just these."""
    if kind != "meg-network":
        return {"components": list(names)}
    return {
        "components": [name for name in names if not name.startswith(_BEAMFORMED)],
        "virtual_electrodes": [name for name in names if name.startswith(_BEAMFORMED)],
    }


def changes(kind: str, params: Record, before: Sequence[str]) -> dict[str, list[str]] | None:
    """What `params` accept and reject of `before`, or `None` if they leave the choice open."""
    if kind != "meg-network":
        before = [name for name in before if not name.startswith(_BEAMFORMED)]
    pairs = [
        (old, params[field])
        for field, old in choosing(kind, before).items()
        if params.get(field) is not None
    ]
    accepted = [name for old, new in pairs for name in dict.fromkeys(new) if name not in old]
    rejected = [name for old, new in pairs for name in old if name not in new]
    return {"accepted": accepted, "rejected": rejected} if pairs else None
