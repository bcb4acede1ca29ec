"""The candidates for a deep source in scalp EEG, and the verdict once a user chose among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats
from farfield.results._scalp import Cause, DeepSource, Screening, TrialComponent
from farfield.scalp._layout import make_layout

SOURCE = "source"
"""The name of the candidate that the test judged."""

_CAUSES: dict[Cause | None, str] = {
    None: "It passes the paper's rules: its peak, Walsh's test and its map.",
    "no_peak": "It has no peak beyond 2 SD.",
    "latency_over_250_ms": "It peaks over 250 ms from the trigger, like an artefact.",
    "latency_100_to_250_ms": "It peaks 100 to 250 ms from the trigger.",
    "latency_50_to_100_ms": "It peaks 50 to 100 ms from the trigger.",
    "latency_20_to_50_ms": "It peaks 20 to 50 ms from the trigger.",
    "walsh": "It does not stand out at the trigger, by Walsh's test.",
    "map": "Its map is not basal temporal.",
}


@dataclass(frozen=True)
class Candidate:
    name: str
    passed: bool
    reason: str
    values: Floats
    """Its map."""
    course: Floats | None = None
    """What it puts on its largest electrode around the triggers, in volts."""
    latency_ms: float | None = None


@dataclass(frozen=True)
class Tested:
    """What the steps of a `scalp-deep-source` workflow found, before any choice."""

    result: DeepSource
    arrays: Mapping[str, Any]
    """Those of `average.npz`, and none after a screening."""

    @classmethod
    def of(
        cls, results: Mapping[str, Mapping[str, Any]], detector: str, arrays: Mapping[str, Any]
    ) -> "Tested":
        """Join the steps' results, as JSON: `triggers` and `extraction`, or `screening`."""
        fields: dict[str, Any] = {"detector": detector, "steps": {}}
        for name, result in results.items():
            fields |= {"triggers": result} if name == "triggers" else result
        fields["warnings"] = [note for result in results.values() for note in result["warnings"]]
        return cls(DeepSource.model_validate(fields), arrays)

    def candidates(self) -> list[Candidate]:
        """List what a user may accept: the tested source, then other components or patterns."""
        result, arrays = self.result, self.arrays
        if result.screening:
            return _patterns(result.screening, result.detected)
        values, course = arrays["source_map"], arrays["source_course"]
        source = Candidate(SOURCE, result.detected, _basis(result), values, course)
        last = {t.method: t for t in result.trials if t.components and t.order == "unsorted"}
        parts = [(method, part) for method, trial in last.items() for part in trial.components]
        stored = zip(parts, arrays["component_maps"], arrays["component_courses"], strict=True)
        return [source, *(_component(*part, values, course) for part, values, course in stored)]

    def verdict(self, names: Sequence[str] | None) -> DeepSource:
        """Give the test's verdict, or the user's where `names` disagree with it."""
        if names is None:
            return self.result
        known = {one.name: one for one in self.candidates()}
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"There is no component {unknown[0][:40]!r}. "
                f"The components are: {', '.join(known) or 'none'}."
            )
        detected = self.result.detected
        if (detected and SOURCE in names) or not (detected or names):
            return self.result
        alone = f"a source on {self.result.electrode}" if detected else "no source"
        note = f"The verdict is a reviewer's choice. The test alone finds {alone}."
        changes = self._facts(known[names[0]] if names else None)
        return self.result.model_copy(
            update=changes | {"overruled": True, "warnings": [note, *self.result.warnings]}
        )

    def _facts(self, one: Candidate | None) -> dict[str, Any]:
        facts = dict.fromkeys(("electrode", "latency_ms", "amplitude_uv", "basal_temporal"))
        if one is None:
            return facts | {"detected": False}
        layout = make_layout(self.result.channels)
        facts["electrode"] = layout.peak(one.values)
        facts["basal_temporal"] = layout.is_basal_temporal(one.values)
        if one.course is not None:
            times_ms, peak = self.arrays["times_s"] * 1e3, np.abs(one.course).argmax()
            if one.latency_ms is not None:
                peak = np.abs(times_ms - one.latency_ms).argmin()
            facts["latency_ms"] = round(float(times_ms[peak]), 1)
            facts["amplitude_uv"] = round(abs(float(one.course[peak])) * 1e6, 2)
        return facts | {"detected": True}


def _basis(result: DeepSource) -> str:
    if result.p_value is None:
        passed = [trial.validated for trial in result.trials if trial.decisive]
        return f"IC1 is validated in {sum(passed)} of the {len(passed)} trials that decide."
    stands = "stands" if result.detected else "does not stand"
    return f"It {stands} out from the background at the triggers: p is {result.p_value:.2g}."


def _component(method: str, part: TrialComponent, values: Floats, course: Floats) -> Candidate:
    on_peak = course * values[np.abs(values).argmax()]
    reason = _CAUSES[part.cause]
    return Candidate(
        f"{method}-{part.name}", part.validated, reason, values, on_peak, part.latency_ms
    )


def _patterns(screening: Screening, detected: bool) -> list[Candidate]:
    return [
        Candidate(
            name=f"pattern-{rank + 1}" if rank else SOURCE,
            passed=detected and not rank,
            reason=f"{one.super_gaussian_share:.0%} of its segments are peaked, where noise gives "
            f"{screening.gaussian_share:.0%}: p is {one.p_value:.2g}.",
            values=np.array(one.map),
        )
        for rank, one in enumerate(screening.patterns)
    ]
