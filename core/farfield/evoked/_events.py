"""Choose the events that make trials. No message holds a label, which may name the patient."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io.recordings._recording import Event

# Fewer trials have too few patterns of signs for any response to stand out among them.
FEWEST_TRIALS = 12
_NO_STIMULUS = re.compile(r"bad|(edge )?boundary$|new segment$")


@dataclass(frozen=True)
class Onsets:
    times_s: Floats
    warnings: tuple[str, ...] = ()


def _plain(label: str) -> str:
    return " ".join(label.casefold().split())


def choose_onsets(events: Sequence[Event], labels: Sequence[str] | None) -> Onsets:
    """Take the onsets of the events with these labels, or by default with the commonest label."""
    chosen = _commonest(events) if labels is None else _labelled(events, labels)
    times_s = np.unique([event.onset_s for event in chosen])
    if len(times_s) < FEWEST_TRIALS:
        raise InputError(
            f"Testing a response takes at least {FEWEST_TRIALS} events of one kind, and there are "
            f"{len(times_s)}. Add the input 'events', or pool several labels with `event_labels`."
        )
    if labels is None and len(chosen) < len(events):
        note = (
            f"Of {len(events)} events, the {len(chosen)} with the commonest label were used. "
            "Choose others with `event_labels`."
        )
        return Onsets(times_s, (note,))
    return Onsets(times_s)


def _labelled(events: Sequence[Event], labels: Sequence[str]) -> list[Event]:
    present, wanted = {_plain(event.label) for event in events}, [_plain(one) for one in labels]
    for place, label in enumerate(wanted):
        if label not in present:
            raise InputError(
                f"None of the {len(events)} events has the label given as entry {place + 1} of "
                "`event_labels`. Check its spelling against the file."
            )
    return [event for event in events if _plain(event.label) in wanted]


def _commonest(events: Sequence[Event]) -> list[Event]:
    """Take the events of the commonest label. If too few, `tone 1` and `tone 2` count as one."""
    usable = [event for event in events if not _NO_STIMULUS.match(_plain(event.label))]
    chosen: list[Event] = []
    for ignored in ("^$", r"[\d\W]"):
        keys = [re.sub(ignored, "", _plain(event.label)) for event in usable]
        if keys and len(chosen) < FEWEST_TRIALS:
            best = Counter(keys).most_common(1)[0][0]
            chosen = [event for event, key in zip(usable, keys, strict=True) if key == best]
    return chosen
