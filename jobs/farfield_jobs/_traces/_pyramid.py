"""Envelopes kept on disk, so that a wide window reads no samples.

Each file holds one tile of time for every trace, at several steps side by side. Tiles are made
when first seen, a few in each request, so that no request is long, however long the recording.
"""

import contextlib
import tempfile
import time
from pathlib import Path

import numpy as np

from farfield._types import Floats
from farfield_jobs._traces._columns import Grid, fold, from_samples
from farfield_jobs._traces._traces import Traces

TILE_S = 64
STEPS_S = (1 / 16, 1 / 2, 4, 32)
_BOUNDS = np.cumsum([0, *(round(TILE_S / step) for step in STEPS_S)])


def from_tiles(
    traces: Traces, rows: list[int], grid: Grid, folder: Path, patience_s: float
) -> tuple[Floats, float]:
    """The columns, and the share of their tiles that could be made within `patience_s`."""
    folder.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + patience_s
    columns, tiles, ready, is_late = grid.blank(len(rows)), _tiles_in(traces, grid), 0, False
    for tile in tiles:
        path = folder / f"{tile}.npy"
        levels = _load(path)
        if levels is None and not is_late:
            levels = _make(traces, tile)
            _save(path, levels)
            is_late = time.monotonic() > deadline
        if levels is not None:
            _add(columns, grid, tile, levels, rows)
            ready += 1
    return columns, ready / len(tiles) if tiles else 1.0


def _tiles_in(traces: Traces, grid: Grid) -> list[int]:
    spans = (
        Grid.over(max(segment.start_s, grid.start_s), min(segment.stop_s, grid.stop_s), TILE_S)
        for segment in grid.segments_in(traces)
    )
    return sorted({span.first + k for span in spans for k in range(span.count)})


def _add(columns: Floats, grid: Grid, tile: int, levels: Floats, rows: list[int]) -> None:
    level = max(k for k, step in enumerate(STEPS_S) if step <= grid.step_s)
    stored = levels[rows, _BOUNDS[level] : _BOUNDS[level + 1]]
    edges_s = grid.start_s + np.arange(grid.count + 1) * grid.step_s - tile * TILE_S
    fold(columns, (edges_s / STEPS_S[level]).astype(int), stored[..., 0], stored[..., 1])


def _make(traces: Traces, tile: int) -> Floats:
    rows, span = list(range(len(traces.rows))), (tile * TILE_S, (tile + 1) * TILE_S)
    levels = [from_samples(traces, rows, Grid.over(*span, STEPS_S[0]))]
    for step_s in STEPS_S[1:]:
        finer, grid = levels[-1], Grid.over(*span, step_s)
        levels.append(grid.blank(len(rows)))
        edges = np.arange(grid.count + 1) * (finer.shape[1] // grid.count)
        fold(levels[-1], edges, finer[..., 0], finer[..., 1])
    return np.concatenate(levels, axis=1)


def _load(path: Path) -> Floats | None:
    """Read a tile, or give `None`.

    A tile that a crash cut short is made again.
    """
    try:
        return np.load(path, mmap_mode="r")
    except (FileNotFoundError, EOFError, ValueError):
        return None


def _save(path: Path, levels: Floats) -> None:
    # The folder goes when its recording is deleted, and must not come back.
    with (
        contextlib.suppress(FileNotFoundError),
        tempfile.TemporaryDirectory(dir=path.parent) as own,
    ):
        np.save(draft := Path(own) / path.name, levels)
        draft.replace(path)
