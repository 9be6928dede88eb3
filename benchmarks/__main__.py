"""`python -m benchmarks [NAME ...]` prints one table of the named benchmarks, or of all."""

import importlib
import sys

from benchmarks.harness import print_table

NAMES = ("max_min", "receive", "multi_ball", "general_rank", "covariance")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from: {', '.join(NAMES)}.")
    modules = [importlib.import_module(f"benchmarks.{name}") for name in sys.argv[1:] or NAMES]
    print_table(row for module in modules for row in module.rows())
