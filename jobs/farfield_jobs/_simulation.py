"""The `simulation` job: an ordinary recording of the subject, whose sources are known."""

import numpy as np

from farfield._types import Given
from farfield.results._simulation import SimulationResult
from farfield.simulation._borrowed import spike_shapes
from farfield.simulation._files import write_contacts
from farfield.workflows._simulation import (
    Setting,
    SimulationParams,
    check_simulation,
    choose_scenario,
    simulate_recording,
)
from farfield_jobs._context import Context
from farfield_jobs._kind import AnatomyId, ElectrodesId, JobId, JobKind, RecordingId
from farfield_jobs._signals import sources_of

TRUTH = "truth.npz"
RECORDING, _ELECTRODES = "recording.fif", "electrodes.tsv"


class SimulationInputs(Given):
    recording: RecordingId | None = None
    """For MEG: a FIF whose sensors and head shape are used. With `background` set to `recording`,
    the MEG or SEEG whose samples the sources are added to."""
    anatomy: AnatomyId | None = None
    """For MEG: the head to simulate in."""
    electrodes: ElectrodesId | None = None
    """For SEEG: the implantation."""
    sources: JobId | None = None
    """A job that found a spiking source. Its real spikes then give the simulated ones' shapes."""


def _setting(context: Context, params: SimulationParams) -> Setting:
    scenario = choose_scenario(context.inputs, params)
    recording = context.recording() if context.has("recording") else None
    return Setting(scenario, recording, context.contacts_if_any(), context.anatomy_if_any())


def _check(context: Context, params: SimulationParams) -> None:
    check_simulation(_setting(context, params), params)


def _run(context: Context, params: SimulationParams) -> SimulationResult:
    setting, electrodes = _setting(context, params), None
    context.progress(0, "simulating")
    real = sources_of(context.job("sources")) if context.has("sources") else None
    made = simulate_recording(setting, spike_shapes(real, params.spike_shape, params.seed), params)
    context.progress(0.8, "writing the recording")
    if setting.contacts is not None:
        write_contacts(context.artifact(_ELECTRODES), setting.contacts)
        stated = {} if made.frame == "unknown" else {"frame": made.frame}
        electrodes = context.upload("electrodes", _ELECTRODES, unit="mm", **stated)
    made.raw.save(context.artifact(RECORDING), verbose="error")
    np.savez(
        context.artifact(TRUTH),
        courses=made.courses.astype(np.float32),
        sfreq_hz=made.raw.info["sfreq"],
    )
    recording = context.upload("recording", RECORDING)
    return SimulationResult(
        recording=recording, electrodes=electrodes, frame=made.frame, sources=made.sources
    )


KIND = JobKind(
    name="simulation",
    summary="Simulate MEG or SEEG with known sources, and store it as a recording of the subject.",
    inputs=SimulationInputs,
    params=SimulationParams,
    result=SimulationResult,
    run=_run,
    check=_check,
    example={"inputs": {"recording": "<MEG recording id>"}, "params": {"scenario": "sim2"}},
)
