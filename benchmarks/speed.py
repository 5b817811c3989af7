"""Every speed figure as a ratio, with both sides measured in this run and checked to give the same values."""

import argparse
import importlib
import warnings
from contextlib import nullcontext
from pathlib import Path

from timing import one_core

import stochuq as sq

# Section: (its module, whether it needs the public SMPS instances, whether it runs on one core).
SECTIONS = {
    "bootstrap": ("resampling", False, True),
    "smoothed": ("resampling", False, True),
    "mrp": ("replication", False, True),
    "evaluation": ("matrices", True, True),
    "large_bootstrap": ("matrices", True, True),
    "large_saa": ("matrices", True, True),
    "integer_default": ("real_sizes", True, True),
    "linear_default": ("real_sizes", True, True),
    "in_a_minute": ("real_sizes", True, True),
    "pool_workers": ("real_sizes", False, False),
    "integer_solve": ("decomposition", True, True),
    "other_integers": ("decomposition", False, True),
    "integer_mrp": ("decomposition", True, True),
    "local_cluster": ("decomposition", False, False),
    "certificate": ("horizons", False, True),
    "horizon_speed": ("horizons", False, True),
    "rows": ("scaling", False, True),
    "resamples": ("scaling", False, False),
    "workers": ("scaling", False, False),
    "slow_build": ("building", False, False),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--smps", type=Path, help="a folder that holds the public SMPS instances")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sq.StochuqWarning)
    print(f"{'work':44}{'stochuq':>10}{'against':>10}{'ratio':>13}   target")
    for name in arguments.only:
        module, needs_files, alone = SECTIONS[name]
        if needs_files and not arguments.smps:
            print(f"{name}: left out, as it needs --smps")
            continue
        with one_core() if alone else nullcontext():
            for row in getattr(importlib.import_module(module), name)(arguments.smps):
                print(row, flush=True)
