"""The report of a deep source in scalp EEG."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, get_args

from matplotlib.figure import Figure

from farfield.report import _scalp_figures as figures
from farfield.report._choices import choice_blocks
from farfield.report._figure import data_uri
from farfield.report._page import (
    Block,
    Callout,
    Image,
    Paragraph,
    Section,
    Table,
    record_sections,
    render_page,
    warning_blocks,
)
from farfield.results._scalp import Cause, DeepSource, DepthCheck, Screening, Trial
from farfield.scalp._layout import Layout, make_layout

_METHODS = {"infomax": "Infomax", "extended_infomax": "Extended Infomax", "jade": "JADE"}
_MAP_NOTE = "Maps are seen from above, nose up; red is positive and blue negative."


def render_scalp(
    result: DeepSource,
    arrays: Mapping[str, Any],
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    """Write the report as HTML. `arrays` are those of `average.npz`, and none after a screening."""
    layout = make_layout(result.channels)
    ica = [trial for trial in result.trials if trial.components]
    matched = [trial for trial in result.trials if not trial.components]
    return render_page(
        "Deep source in scalp EEG",
        [
            Section(
                "Summary", [scalp_summary(result, params["alpha"]), *choice_blocks(provenance)]
            ),
            Section("What to bear in mind", warning_blocks(result.warnings)),
            Section("The average and the source", _average(result, arrays)),
            Section("The test against the background", _matched(matched, params["alpha"])),
            Section("The trials of Ternisien 2023", _trials(ica, layout, arrays)),
            Section(
                "The depth channels", _depth(result.triggers.depth if result.triggers else None)
            ),
            Section("Basal temporal components", _screening(result.screening, layout)),
            *record_sections(params, {"steps": result.steps, **provenance}),
        ],
    )


def scalp_figure(result: DeepSource, arrays: Mapping[str, Any]) -> AbstractContextManager[Figure]:
    """Draw the average and the source, or the patterns of a screening."""
    layout = make_layout(result.channels)
    if result.screening:
        return figures.patterns_figure(layout, result.screening.patterns)
    names = ("times_s", "average", "source_course", "source_map")
    return figures.average_figure(layout, *(arrays[name] for name in names))


def scalp_summary(result: DeepSource, alpha: float) -> Callout:
    """Put the verdict and its basis in words."""
    scope = f"{result.n_epochs} epochs" if result.triggers else "the whole recording"
    if result.p_value is None:
        decisive = [trial.validated for trial in result.trials if trial.decisive]
        basis = f"IC1 is validated in {sum(decisive)} of the {len(decisive)} trials that decide"
    else:
        basis = f"p is {result.p_value:.2g}, against a limit of {alpha:g}"
    lines = [f"In {scope} on {len(result.channels)} electrodes, {basis}."]
    if result.overruled and result.detected:
        title = f"A reviewer accepted a source, largest on {result.electrode}"
        return Callout(title, ["No test stands behind this choice."], "caution")
    if result.overruled:
        return Callout("A reviewer rejected the source", lines, "caution")
    if not result.detected:
        lines.append("This does not rule a deep source out. It may be too faint, or too rare.")
        return Callout("No source detected", lines)
    if result.screening:
        return Callout(f"A basal temporal pattern, largest on {result.electrode}", lines, "caution")
    lines += [
        f"It peaks at {result.latency_ms:g} ms, with about {result.amplitude_uv:.1f} µV.",
        f"Its map is {'' if result.basal_temporal else 'not '}basal temporal. The electrode says "
        "where the source shows on the scalp, not where it lies.",
    ]
    tone: Any = "good" if result.basal_temporal else "caution"
    return Callout(f"A source is detected, largest on {result.electrode}", lines, tone)


def _average(result: DeepSource, arrays: Mapping[str, Any]) -> list[Block]:
    if not arrays:
        return []
    with scalp_figure(result, arrays) as figure:
        uri = data_uri(figure)
    stands = result.detected and not result.overruled
    doubt = "" if stands else "This is only the test's best candidate: noise gives a peak too. "
    caption = f"{doubt}From 1.5 to 30 Hz. Grey marks 19.5 ms around the trigger. {_MAP_NOTE}"
    return [Image(uri, "The average of the epochs, the source and its map", caption)]


def _matched(trials: Sequence[Trial], alpha: float) -> list[Block]:
    if not trials:
        return []
    caption = "Only the test of all epochs decides. p is never below 0.0005."
    return [Image(figures.p_value_figure(trials, alpha), "p against the number of epochs", caption)]


def _trials(trials: Sequence[Trial], layout: Layout, arrays: Mapping[str, Any]) -> list[Block]:
    if not trials:
        return []
    blocks: list[Block] = []
    first = 0
    for method, last in {t.method: t for t in trials if t.order == "unsorted"}.items():
        rows = slice(first, first := first + len(last.components))
        courses, maps = arrays["component_courses"][rows], arrays["component_maps"][rows]
        uri = figures.components_figure(layout, arrays["times_s"], last.components, courses, maps)
        title = f"{_METHODS[method]} on {last.n_epochs} epochs"
        replaced = " The first component peaked past 250 ms, and was dropped." * last.ic1_replaced
        blocks.append(
            Image(uri, title, f"{title}, in SD against ms. A cross is the peak.{replaced}")
        )
    bars = (
        f"How often each electrode labels a component in {len(trials)} trials; validated in colour."
    )
    return [
        *blocks,
        Image(figures.electrodes_figure(trials), "Selected electrodes", bars),
        Image(figures.validation_figure(trials), "Validation against the number of epochs"),
        _causes(trials),
    ]


def _causes(trials: Sequence[Trial]) -> Table:
    counts = Counter((one.name, one.cause) for trial in trials for one in trial.components)
    names, words = ("IC1", "IC2", "IC3"), {"walsh": "Walsh's test", "map": "Map not basal temporal"}
    rows = [
        [words.get(cause) or (cause or "validated").replace("_", " ").capitalize()]
        + [str(counts[name, cause]) for name in names]
        for cause in (None, *get_args(Cause))
    ]
    return Table(["Outcome", *names], rows, (1, 2, 3), "Trials, by the first test that fails.")


def _depth(depth: DepthCheck | None) -> list[Block]:
    if depth is None:
        return []
    text = f"The spikes are {'' if depth.mesial_only else 'not shown to be '}mesial only."
    caption = (
        "A channel is in colour where a quarter of the spikes pass Walsh's test: blue if it is "
        "mesial, and orange if not."
    )
    return [Paragraph(text), Image(figures.depth_figure(depth), "Amplitude and latency", caption)]


def _screening(screening: Screening | None, layout: Layout) -> list[Block]:
    if screening is None:
        return []
    text = (
        f"{screening.n_set_aside} of {screening.n_segments} segments held an artefact or a visible "
        f"spike, and were set aside. Gaussian noise makes {screening.gaussian_share:.0%} of "
        "segments super-Gaussian."
    )
    if screening.other_share is not None:
        text += f" The components with other maps have a median of {screening.other_share:.0%}."
    if not screening.patterns:
        return [Paragraph(f"No component has a basal temporal map. {text}")]
    rows = [
        [
            one.electrode,
            str(one.n_segments),
            f"{one.super_gaussian_share:.0%}",
            f"{one.p_value:.2g}",
        ]
        for one in screening.patterns
    ]
    caption = (
        "Each half of the segments is tested on the other's components, so one may show twice."
    )
    with figures.patterns_figure(layout, screening.patterns) as figure:
        uri = data_uri(figure)
    return [
        Paragraph(text),
        Image(uri, "Their maps", _MAP_NOTE),
        Table(["Electrode", "Segments tested", "Super-Gaussian", "p"], rows, (1, 2, 3), caption),
    ]
