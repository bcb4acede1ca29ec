"""The declaration of a job kind, from which the schema, validation and worker all derive."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, TypeVar

from pydantic import Field

from farfield._types import Answer, Given
from farfield_jobs._context import Context

# `x-resource` tells the service which table an input's id belongs to.
RecordingId = Annotated[str, Field(json_schema_extra={"x-resource": "recording"})]
ElectrodesId = Annotated[str, Field(json_schema_extra={"x-resource": "electrodes"})]
EventsId = Annotated[str, Field(json_schema_extra={"x-resource": "events"})]
AnatomyId = Annotated[str, Field(json_schema_extra={"x-resource": "anatomy"})]
CovarianceId = Annotated[str, Field(json_schema_extra={"x-resource": "covariance"})]
JobId = Annotated[str, Field(json_schema_extra={"x-resource": "job"})]

WORKFLOWS = ("seeg-network", "seeg-evoked", "meg-network", "scalp-deep-source")
"""The kinds that lead from a recording to an answer and its report."""

P = TypeVar("P", bound=Given)
R = TypeVar("R", bound=Answer)


@dataclass(frozen=True)
class Step:
    """An ordinary job that a workflow expands into."""

    name: str
    kind: str
    params: Given
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The step's role -> the workflow's role that fills it. Roles left empty are passed over."""
    after: Mapping[str, str] = field(default_factory=dict)
    """The step's role -> the name of the earlier step that fills it."""


@dataclass(frozen=True)
class JobKind(Generic[P, R]):
    """One kind of job."""

    name: str
    summary: str
    inputs: type[Given]
    """One field for each role, typed with the id aliases above."""
    params: type[P]
    result: type[R]
    run: Callable[[Context, P], R]
    """Compute the result, and write artifacts to `context.artifact(name)`."""
    example: Mapping[str, Any]
    """A request's `inputs` and `params`, for the OpenAPI document."""
    check: Callable[[Context, P], None] | None = None
    """Raise `InputError` for what headers alone show to be impossible. Runs at submission, when
    jobs among the inputs may be unfinished."""
    plan: Callable[[Context, P], list[Step]] | None = None
    """A workflow's steps, made at submission. `run` is called once all have succeeded, and finds
    them in `context.steps`."""
    step_only: bool = False
    """Only a workflow may start it, so its inputs and parameters are no part of the API."""

    def resources(self) -> dict[str, str]:
        """Map each role to the kind of resource that fills it."""
        fields = self.inputs.model_json_schema(by_alias=False)["properties"]
        return {
            role: next(s["x-resource"] for s in [spec, *spec.get("anyOf", [])] if "x-resource" in s)
            for role, spec in fields.items()
        }
