"""Time and peak memory of each step of `seeg-network`, as recordings grow.

Run as `python -m benchmarks.growth [CONTACTSxMINUTESxHZ ...]`, on an idle machine. The size
256x60x2048 needs 4 GB of temporary disk space. The kernel refuses a step more than 4 GB of memory.
"""

import argparse
import json
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import edfio
import numpy as np

from farfield.forward._analytic import Sphere
from farfield.forward._patch import unit_vectors
from farfield.simulation._seeg import Patch, Scene, simulate_seeg
from farfield_jobs._context import Context, StoredFile, StoredJob
from farfield_jobs._local import run_locally
from farfield_jobs._registry import KINDS

T = TypeVar("T")

_SIMULATED_HZ = 256
_RANGE_UV = 3000
_CAP_BYTES = 4 * 10**9
_SOURCES = np.array([[0.0, -0.011, -0.011], [0.012, 0.011, 0.011], [-0.012, 0.011, -0.011]])


def write_case(folder: Path, n_contacts: int, seconds: int, sfreq_hz: int) -> None:
    """Three linked sources between parallel shafts, simulated at 256 Hz and interpolated."""
    rng = np.random.default_rng(0)
    tips = [(-0.026, y, z) for y in 0.022 * np.arange(-2, 3) for z in 0.022 * np.arange(-2, 3)]
    tips.sort(key=np.linalg.norm)
    shafts = np.array(tips)[:, None] + np.arange(16)[:, None] * [0.0035, 0, 0]
    contacts = (shafts + rng.normal(0, 0.002, (len(tips), 1, 3))).reshape(-1, 3)[:n_contacts]
    names = [f"{chr(65 + k // 16)}'{k % 16 + 1}" for k in range(n_contacts)]
    rows = ["\t".join([n, *map(str, p * 1e3)]) for n, p in zip(names, contacts, strict=True)]
    (folder / "electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    patches = [
        Patch(place, unit_vectors(1, rng)[0], delay_s=0.02 * k, share=0.8 if k else 1)
        for k, place in enumerate(_SOURCES)
    ]
    scene = Scene(duration_s=seconds + 1, sfreq_hz=_SIMULATED_HZ)
    data = simulate_seeg(Sphere(np.zeros(3), 0.09), contacts, patches, scene, 0).data
    data *= 1e6 * 2**15 / _RANGE_UV
    with (folder / "seeg.edf").open("wb") as file:
        file.write(_header(names, seconds, sfreq_hz))
        before, share = np.divmod(np.arange(sfreq_hz) * _SIMULATED_HZ / sfreq_hz, 1)
        shares = np.zeros((_SIMULATED_HZ + 1, sfreq_hz), np.float32)
        shares[before.astype(int) + np.array([[0], [1]]), np.arange(sfreq_hz)] = 1 - share, share
        for first in range(0, seconds * _SIMULATED_HZ, _SIMULATED_HZ):
            record = data[:, first : first + len(shares)] @ shares
            file.write(np.rint(record).clip(-(2**15), 2**15 - 1).astype("<i2").tobytes())


def _header(names: list[str], seconds: int, sfreq_hz: int) -> bytes:
    scale: dict[str, Any] = {"physical_dimension": "uV", "physical_range": (-_RANGE_UV, _RANGE_UV)}
    signals = [edfio.EdfSignal(np.zeros(sfreq_hz), sfreq_hz, label=n, **scale) for n in names]
    header = edfio.Edf(signals).to_bytes()[: 256 * (len(names) + 1)]
    return header[:236] + b"%-8d" % seconds + header[244:]


def _measured(work: Callable[[], T], cap_bytes: int) -> tuple[T, float, float, float]:
    resource.setrlimit(resource.RLIMIT_DATA, (cap_bytes, cap_bytes))
    started = time.perf_counter()
    result = work()
    used = resource.getrusage(resource.RUSAGE_SELF)
    return result, time.perf_counter() - started, time.process_time(), used.ru_maxrss * 1024 / 1e9


def in_child(work: Callable[[], T], cap_bytes: int = _CAP_BYTES) -> tuple[T, float, float, float]:
    """The result, seconds, CPU seconds and peak GB of a forked child, as the worker makes one."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        return pool.submit(_measured, work, cap_bytes).result()


def _finish(context: Context, params: Any) -> Any:
    return KINDS["seeg-network"].run(context, params)


def run_workflow(folder: Path, given: dict[str, Any]) -> None:
    kind, total_s = KINDS["seeg-network"], 0.0
    files = {
        "recording": StoredFile(path=folder / "seeg.edf"),
        "electrodes": StoredFile(path=folder / "electrodes.tsv", options={"frame": "scanner"}),
    }
    steps: dict[str, StoredJob] = {}
    context = Context(files, folder / "cache", output=folder, steps=steps)
    params = kind.params.model_validate(given)
    context.cache.mkdir(exist_ok=True)

    def show(name: str, work: Callable[[], T]) -> T:
        nonlocal total_s
        result, seconds, cpu_s, peak_gb = in_child(work)
        total_s += seconds
        print(f"| {name} | {seconds:.1f} | {cpu_s:.1f} | {peak_gb:.2f} |", flush=True)
        return result

    assert kind.plan is not None
    print("| Step | Time (s) | CPU (s) | Peak (GB) |\n|---|---|---|---|")
    for step in kind.plan(context, params):
        inputs: dict[str, Any] = {
            role: files[own] for role, own in step.inputs.items() if own in files
        }
        earlier = {role: steps[name] for role, name in step.after.items()}
        job = partial(run_locally, step.kind, inputs | earlier, step.params.model_dump(mode="json"))
        steps[step.name] = show(step.name, partial(job, folder=folder))
    network = show("report", partial(_finish, context, params))
    errors = [np.linalg.norm(_SOURCES * 1e3 - s.position_mm, axis=1).min() for s in network.sources]
    print(f"\n{total_s:.1f} s in all. Errors of the sources: {np.round(errors, 1)} mm.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=["128x1x1024", "128x10x1024"])
    parser.add_argument("--params", type=json.loads, default={}, help="of the workflow, as JSON")
    arguments = parser.parse_args()
    for size in arguments.sizes:
        contacts, minutes, sfreq_hz = map(int, size.split("x"))
        print(f"{contacts} contacts, {minutes} min at {sfreq_hz} Hz\n", flush=True)
        with tempfile.TemporaryDirectory() as name:
            writing = partial(write_case, Path(name), contacts, 60 * minutes, sfreq_hz)
            in_child(writing, resource.RLIM_INFINITY)
            run_workflow(Path(name), arguments.params)


if __name__ == "__main__":
    main()
