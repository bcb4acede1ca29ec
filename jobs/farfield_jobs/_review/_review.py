"""The components and the links over time of a finished job."""

from collections.abc import Iterator

import numpy as np

from farfield.connectivity._windows import link_course
from farfield_jobs._review._cards import component_cards, scalp_cards
from farfield_jobs._review._chosen import chosen_by
from farfield_jobs._review._parts import Parts
from farfield_jobs._review._shapes import LinkCourse, Review, rounded

_MOST_LINKS = 40
_MOST_WINDOWS = 1000
_ORPHANED = (
    "The job that found the components was deleted, so they cannot be shown. Run the analysis "
    "again to review them."
)


def _link_courses(parts: Parts) -> Iterator[LinkCourse]:
    links = sorted((parts.job.result or {}).get("links", ()), key=lambda link: -link["strength"])
    for step in parts.steps.values():
        if "windows.npz" not in step.artifacts:
            continue
        with np.load(step.artifacts["windows.npz"]) as stored:
            windows, times_s = (
                {key: stored[key] for key in ("names", "strength")},
                stored["times_s"],
            )
        edges = np.arange(0, len(times_s), -(-len(times_s) // _MOST_WINDOWS))
        for link in links[:_MOST_LINKS]:
            if (strength := link_course(windows, link["source"], link["target"])) is not None:
                yield LinkCourse(
                    source=link["source"],
                    target=link["target"],
                    times_s=rounded(times_s[edges], 2),
                    strength=rounded(np.maximum.reduceat(strength, edges), 2),
                )


def review(parts: Parts) -> Review:
    job = parts.job
    assert job.result is not None
    cards_of = scalp_cards if job.kind == "scalp-deep-source" else component_cards
    channels, cards = cards_of(parts, chosen_by(job.kind, job.params, job.result))
    orphaned = not cards and "sources" in job.provenance.get("inputs", ())
    return Review(
        channels=channels,
        components=cards,
        link_courses=list(_link_courses(parts)),
        warnings=[_ORPHANED] if orphaned else [],
    )
