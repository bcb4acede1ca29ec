"""`seeg-network` at its defaults, on real recordings with and without real spikes added.

Run as `python -m benchmarks.real.accuracy [STUDY ...]`, with FARFIELD_TEST_DATA set. Each recording
is judged by the model that `benchmarks.real.fit` fitted without its patient.
"""

import argparse
import json
import os
import tempfile
import zipfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.parallel import in_parallel, without_report
from benchmarks.real.fit import FOLD_MODELS
from benchmarks.real.recordings import (
    POLYSPIKES,
    Normal,
    data_folder,
    fold_of,
    normal_names,
    real_shapes,
)
from farfield.detection._model import SpikeModel
from farfield_jobs._local import run_locally

Case = dict[str, Any]

SIZES_SD = {"normal": 0, "6sd": 6, "3sd": 3}
_PER_MINUTE = 15
_WITHIN_MM = 15
_WELL_SAMPLED = 15  # channels


def run_case(study: str, seed: int, cache: Path, index: int) -> Case:
    name = normal_names()[index]
    normal, data, case = Normal.read(name), None, {"study": study, "recording": name}
    if size_sd := SIZES_SD[study]:
        donor = list(real_shapes())[index % len(real_shapes())]
        rng = np.random.default_rng([seed, size_sd, index])
        data, truth, _ = normal.with_spikes(real_shapes()[donor], size_sd, _PER_MINUTE, rng)
        case["donor"] = donor
    model = SpikeModel(**json.loads(FOLD_MODELS.read_text())[fold_of(name)])
    with (
        tempfile.TemporaryDirectory() as temporary,
        mock.patch("farfield.detection._model.spike_model", return_value=model),
        without_report(),
    ):
        folder = Path(temporary)
        (folder / "cache").symlink_to(cache)
        job = run_locally(
            "seeg-network", normal.inputs(folder, data), {"markers": False}, folder=folder
        )
    assert job.result is not None
    for source in [*job.result["sources"], *job.result["candidates"]] if size_sd else ():
        source["error_mm"] = float(np.linalg.norm(truth * 1e3 - source["position_mm"]))
    return case | {"channels": len(normal.channels)} | job.result


def _share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.0%})" if flags else "no case"


def _is_right(case: Case) -> bool:
    sources = case["sources"]
    return 0 < len(sources) <= 2 and sources[0]["error_mm"] <= _WITHIN_MM


def summarize(study: str, cases: list[Case]) -> None:
    print(f"{study}: a source in {_share([bool(case['sources']) for case in cases])}", end="")
    print(
        "; a source or a candidate in",
        _share([bool(c["sources"] + c["candidates"]) for c in cases]),
    )
    if not SIZES_SD[study]:
        print("  with a source:", [case["recording"] for case in cases if case["sources"]])
        return
    groups = {
        "all": cases,
        "polyspikes": [case for case in cases if case["donor"] in POLYSPIKES],
        f"from {_WELL_SAMPLED} channels": [c for c in cases if c["channels"] >= _WELL_SAMPLED],
    }
    for title, group in groups.items():
        print(
            f"  first, within {_WITHIN_MM} mm, at most one other, {title}:",
            _share([*map(_is_right, group)]),
        )
    first = [case["sources"][0] for case in cases if case["sources"]]
    print(f"  median error {np.median([one['error_mm'] for one in first]):.1f} mm", end="")
    print(
        "; the radius holds",
        _share([one["error_mm"] <= one["confidence_radius_mm"] for one in first]),
    )
    print(
        "  reliable and over 10 mm wrong:",
        _share([one["error_mm"] > 10 for one in first if one["reliability"] == "reliable"]),
    )


def scalp_and_clip() -> None:
    """Recordings that played no part in the fit, judged by the model that ships."""
    eeg, clip = data_folder() / "eeg", data_folder() / "seeg-spikes"
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with zipfile.ZipFile(folder / "eeglab.zip", "w") as archive:
            for name in ("test_raw.set", "test_raw.fdt"):
                archive.write(eeg / name, name)
        for path in (folder / "eeglab.zip", eeg / "test_edf_overlapping_annotations.edf"):
            result = run_locally("separation", {"recording": path}, folder=folder).result or {}
            chosen = sum(one["chosen"] for one in result["components"])
            print(f"{path.name}: {chosen} chosen, {len(result['candidates'])} candidates")
        inputs = {
            "recording": clip / "sample_seeg.edf",
            "electrodes": clip / "sample_seeg_electrodes_mni.tsv",
        }
        result = run_locally("seeg-network", inputs, folder=folder).result or {}
    fields = ("components", "probability", "nearest_contact", "nearest_contact_mm", "reliability")
    for group in ("sources", "candidates"):
        print(
            f"the real clip's {group}:", [[one[name] for name in fields] for one in result[group]]
        )


def main() -> None:
    studies = [*SIZES_SD, "others"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=studies, help=", ".join(studies))
    parser.add_argument("--seed", type=int, default=102, help="lower ones were used in tuning")
    parser.add_argument("--every", type=int, default=1, help="take every nth recording")
    parser.add_argument("--cache", type=Path, help="a folder that keeps head models between runs")
    parser.add_argument("--log", type=Path, default=os.devnull, help="a JSON line for each case")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache, args.log.open("w") as log:
        for study in args.studies:
            if study == "others":
                scalp_and_clip()
                continue
            run = partial(run_case, study, args.seed, args.cache or Path(cache))
            cases = list(in_parallel(run, range(0, len(normal_names()), args.every)))
            log.writelines(json.dumps(case) + "\n" for case in cases)
            summarize(study, cases)


if __name__ == "__main__":
    main()
