"""One line of the table, and its place in the document."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.speed.timing import Timing

DOCUMENT = Path(__file__).parents[2] / "docs" / "methods" / "performance.md"


@dataclass(frozen=True)
class Row:
    work: str
    ours: Timing
    peers: dict[str, Timing] = field(default_factory=dict)
    operations: float | None = None
    """The arithmetic that the method cannot avoid."""
    check: str = ""
    """How the answers compare."""


@dataclass(frozen=True)
class Bench:
    folder: Path
    scale: float
    """Multiplies the size of every case."""


def _cost(timing: Timing) -> str:
    seconds = f"{timing.seconds:,.0f}" if timing.seconds >= 100 else f"{timing.seconds:.3g}"
    memory = f", {timing.peak_bytes / 1e9:.2f} GB" if timing.peak_bytes else ""
    return f"{'stopped at ' if timing.stopped else ''}{seconds} s{memory}"


def _ratio(row: Row) -> str:
    if not row.peers:
        return ""
    faster = min(row.peers.values(), key=lambda peer: peer.seconds)
    return f"{'over ' if faster.stopped else ''}{faster.seconds / row.ours.seconds:.1f} times"


def line(name: str, row: Row, rate: float) -> str:
    peers = "; ".join(f"{peer} {_cost(timing)}" for peer, timing in row.peers.items())
    floor = ""
    if row.operations:
        floor = f"{row.ours.seconds * rate / row.operations:.1f} times, at {rate / 1e9:.0f} GFLOP/s"
    cells = [f"`{name}`", row.work, _cost(row.ours), peers, _ratio(row), floor, row.check]
    return f"| {' | '.join(cells)} |"


def _pattern(name: str) -> re.Pattern[str]:
    return re.compile(rf"^\| `{re.escape(name)}` \|.*$", re.MULTILINE)


def read(name: str) -> str:
    found = _pattern(name).search(DOCUMENT.read_text(encoding="utf-8"))
    return found[0] if found else ""


def write(name: str, new: str) -> None:
    text, count = _pattern(name).subn(lambda _: new, DOCUMENT.read_text(encoding="utf-8"), 1)
    if not count:
        raise SystemExit(f"{DOCUMENT.name} has no line for `{name}`. Add one to its table.")
    DOCUMENT.write_text(text, encoding="utf-8")
