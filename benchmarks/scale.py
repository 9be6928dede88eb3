"""How a cheap study scales with its trials and with the cores, report included. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from jaxbf.core import tiles
from jaxbf.study import compute, description
from jaxbf.study.chunk import Span
from jaxbf.study.sizing import Sizer

FEW, MANY = 100_000, 1_000_000
STUDY = """
methods = ["worst_case"]

[scenario]
kind = "receive"
snapshots = 100
array = { geometry = "line", elements = 10 }
signal = { azimuth = 5, snr_db = 10 }
interferers = [{ azimuth = 30, inr_db = 30 }, { azimuth = 50, inr_db = 30 }]
mismatch = { look_direction = { std = 1 } }
uncertainty = { radius = 2 }
"""


class Usage(NamedTuple):
    """Of one `jaxbf run`."""

    seconds: float
    peak_bytes: int


def run_command(study: Path, trials: int, cores: int) -> Usage:
    """A whole run in a new process, which compiles everything afresh."""
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    command = ["taskset", "-c", allowed, sys.executable, "-m", "jaxbf", "run", str(study)]
    command += ["--trials", str(trials), "--out", str(study.parent / f"{trials}-{cores}")]
    cold, start = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}, time.perf_counter()
    child = subprocess.Popen(command, env=cold, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("The run failed.")
    return Usage(time.perf_counter() - start, usage.ru_maxrss * 1024)


def bare_rate(path: Path) -> float:
    """Trials a second of the warm kernels on two threads, with nothing fetched or stored."""
    study = description.load(path, [("trials", MANY)])
    size, device = Sizer(study, MANY, None).size(study.points[0]), tiles.workers()[0]

    def run(start: int) -> None:
        compute.run_kernels(study, Span(0, start, start + size), size, device)

    run(0)
    starts, began = range(0, 40 * size, size), time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, starts))
    return len(starts) * size / (time.perf_counter() - began)


def main() -> None:
    """Print the table in Markdown."""
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "cheap.toml")).write_text(STUDY)
        few, many, alone = (run_command(study, *how) for how in ((FEW, 2), (MANY, 2), (MANY, 1)))
        steady, bare = (MANY - FEW) / (many.seconds - few.seconds), bare_rate(study)
    print(
        "\n| Measure | Figures | Ratio | Target |\n|---|---|--:|--:|\n"
        f"| Time, 10x the trials | {few.seconds:.0f} s, {many.seconds:.0f} s "
        f"| {many.seconds / few.seconds:.2f} | at most 11 |\n"
        f"| Peak memory, 10x the trials | {few.peak_bytes / 1e6:.0f} MB, "
        f"{many.peak_bytes / 1e6:.0f} MB | {many.peak_bytes / few.peak_bytes:.2f} | at most 1.3 |\n"
        f"| Steady throughput over the bare kernels' | {steady:,.0f}/s, {bare:,.0f}/s "
        f"| {steady / bare:.2f} | at least 0.8 |\n"
        f"| Two cores against one, whole run | {many.seconds:.0f} s, {alone.seconds:.0f} s "
        f"| {alone.seconds / many.seconds:.2f} | at least 1.6 |"
    )


if __name__ == "__main__":
    main()
