"""Kinds that compute nothing and misbehave on request, to test the machinery around jobs."""

import os
import signal
import time
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import AliasChoices, Field

from farfield._errors import InputError
from farfield._types import Answer, Given
from farfield_jobs._kind import ElectrodesId, JobId, JobKind, Step

PATIENT = "Jeanne Dupont"


class Inputs(Given):
    electrodes: ElectrodesId | None = None
    sources: JobId | None = Field(None, validation_alias=AliasChoices("sources", "job"))


class Params(Given):
    then: Literal[
        "answer", "refuse", "raise", "crash", "swell", "sprawl", "drift", "nan", "fail-check"
    ] = "answer"
    gate: str | None = None
    """The job writes its process id to this file, and waits until the file is gone."""
    seed: int = Field(0, ge=0)


class Result(Answer):
    depth: int
    value: float = 0.0
    frame: str | None = None


def check(context, params):
    if params.then == "fail-check":
        raise InputError("The check says no.")


def run(context, params):
    context.artifact("report.html").write_text(f"<p>{context.provenance['job_id']}</p>")
    context.progress(0.5, "waiting")
    if params.gate:
        gate = Path(params.gate)
        gate.write_text(str(os.getpid()))
        while gate.exists():
            time.sleep(0.02)
    if params.then == "refuse":
        raise InputError("Too few\0 spikes.")
    if params.then == "raise":
        print(PATIENT, flush=True)
        raise KeyError(PATIENT)
    if params.then == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if params.then == "swell":
        ballast = b"x" * 500_000_000
        time.sleep(len(ballast))
    if params.then == "sprawl":
        np.save(context.artifact("zeros.npy"), np.zeros(200_000_000, np.uint8))
    result = Result(
        depth=context.job("sources").result["depth"] + 1 if context.has("sources") else 0
    )
    if context.has("electrodes"):
        result.frame = context.file("electrodes").options["frame"]
    if params.then == "drift":
        result.value = np.random.default_rng().random()
        np.savez(context.artifact("drift.npz"), steady=[1, np.nan], moving=[0, result.value])
    if params.then == "nan":
        result.value = float("nan")
    return result


class ChainParams(Given):
    steps: list[Params] = Field(default=[Params()])
    nest: int = 0
    in_turn: bool = True


def plan(context, params):
    if params.nest:
        inner = params.model_copy(update={"nest": params.nest - 1})
        return [Step("inner", "chain", inner, inputs={"electrodes": "electrodes"})]
    return [
        Step(
            f"s{i}",
            "probe",
            step,
            {"electrodes": "electrodes"},
            {"job": f"s{i - 1}"} if i and params.in_turn else {},
        )
        for i, step in enumerate(params.steps)
    ]


def run_chain(context, params):
    last = list(context.steps.values())[-1]
    while last.steps:
        last = list(last.steps.values())[-1]
    assert last.provenance.get("reused_from", last.id) in last.artifacts["report.html"].read_text()
    return Result(**last.result)


PROBES = [
    JobKind("probe", "A probe.", Inputs, Params, Result, run, {"inputs": {}}, check),
    JobKind("chain", "Probes.", Inputs, ChainParams, Result, run_chain, {"inputs": {}}, plan=plan),
]
