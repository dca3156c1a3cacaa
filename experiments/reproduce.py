"""Reproduce Cai, Huang, Wang and Zhou (arXiv:2604.20524): its five figures and its stated numbers.

Every run is stored as it ends, so an interrupted reproduction continues where it stopped.
"""

import argparse
import sys
from pathlib import Path

from paper import figures, table
from paper.runs import Runs

from lpctorch.errors import InputError
from lpctorch.plots.style import save
from lpctorch.runs.folder import writable, write_text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a twentieth of the trials")
    parser.add_argument("--out", type=Path, help="folder; by default checkpoints/reproduce[-quick]")
    options = parser.parse_args()
    out = writable(options.out or f"checkpoints/reproduce{'-quick' * options.quick}")
    runs = Runs(out / ("runs-quick" if options.quick else "runs"), options.quick)
    runs.complete()
    for name, draw in figures.FIGURES.items():
        save(draw(runs), out / f"{name}.png")
    write_text(out / "table.md", text := table.markdown(runs))
    print(f"{text}\nThe table and the figures are in {out}")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run the same command to continue.")
