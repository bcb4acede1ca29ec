"""python -m benchmarks.speed [--scale SHARE] [ROW ...]"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import mne

from benchmarks.speed import coupling, ica, meg, service, sweep, table
from benchmarks.speed.table import Bench, Row
from benchmarks.speed.timing import product_rate

ROWS: dict[str, Callable[[Bench], Row | None]] = {
    "trivial": service.trivial,
    "h2": coupling.h2,
    "kurtosis": meg.kurtosis,
    "dipoles": meg.dipoles,
    "sweep": sweep.sweep,
    "infomax": ica.logistic,
    "seeg-network": service.network,
    "extended": ica.extended,
    "reduced": ica.reduced,
    "eeglab": ica.eeglab,
    "seeg-clip": ica.seeg_clip,
    "seeds": ica.seeds,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time Farfield and its peers, on an idle machine.")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--scale", type=float, default=1, help="shrink the cases, and only print")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(ROWS):
        parser.error(f"no row is named {', '.join(unknown)}. Choose from {', '.join(ROWS)}.")
    mne.set_log_level("error")
    rate = product_rate()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), given.scale)
        for name in given.rows or ROWS:
            print(name, flush=True)
            if (row := ROWS[name](bench)) is None:
                print("  Skipped: FARFIELD_TEST_DATA must name the folder of real recordings.")
                continue
            print(line := table.line(name, row, rate), flush=True)
            if bench.scale == 1:
                table.write(name, line)


if __name__ == "__main__":
    main()
