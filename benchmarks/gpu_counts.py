"""Counts what the bundled studies would make a GPU do, for a GPU that need not be present.

These are counts and a model, and not timings. It needs the cuda extra, and XLA's description of
the GPU, such as a100_sxm_80.txtpb in the openxla/xla repository. Names pick studies:

    JAX_PLATFORMS=cpu python -m benchmarks.gpu_counts TARGET.txtpb [STUDY ...]
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies
from jax.extend.core import jaxpr_as_fun

from benchmarks.harness import print_table
from benchmarks.hlo_counts import Counts, count
from benchmarks.trips import Trips
from jaxbf.engine import kernels, sizing
from jaxbf.engine.sweep import SCENARIO
from jaxbf.runtime import schedule
from jaxbf.study import description, document
from jaxbf.study.model import Study

TRIALS = 4096
GPU_BYTES = 30e9
"""What JAX takes of an A100 with 40 GB."""
_QUICKLY = {"xla_backend_optimization_level": 0, "xla_gpu_disable_gpuasm_optimizations": True}
"""These skip only the tuning of machine code, which changes no count."""


def run_and_count(program: kernels.Program, gpu: jax.Device, trips: Trips) -> tuple[Any, Counts]:
    """Run one trace on the CPU, for its result and its loops' trips, and compile it for the GPU."""
    place = jax.sharding.make_single_device_sharding(gpu)
    there = lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place)
    traced = program._replace(trials=jax.tree.map(there, program.trials)).trace()
    trips.forget()
    leaves = jax.jit(jaxpr_as_fun(traced.jaxpr))(*jax.tree.leaves(program[1:]))
    jax.block_until_ready(leaves)
    jax.effects_barrier()
    counts = count(traced.lower().compile(_QUICKLY).as_text(), trips.mean)
    return jax.tree.structure(traced.out_info).unflatten(leaves), counts


def program_counts(study: Study, gpu: jax.Device, trips: Trips) -> Iterator[tuple[str, Counts]]:
    """For the study's first point: drawing the scenario, and each method with its scoring."""
    point, trials = study.points[0], np.arange(TRIALS, dtype=np.uint32)
    drawing = kernels.drawing(study, point, kernels.scenario_keys(study, trials))
    (draws, _), counts = run_and_count(drawing, gpu, trips)
    yield SCENARIO, counts
    for label, task in point.tasks.items():
        keys = kernels.method_keys(study, task, trials)
        solving = kernels.solving(task, point.precision, draws, keys)
        yield label, run_and_count(solving, gpu, trips)[1]


def rows(name: str, gpu: jax.Device, trips: Trips) -> Iterator[list[str]]:
    """A row for each of the study's programs, and one for their sum."""
    study, total = description.load(name), Counts()

    def cells(counts: Counts) -> list[str]:
        figures = counts.kernels, counts.syncs, counts.bytes / TRIALS / 1e3
        return [f"{figure:,.0f}" for figure in figures]

    for label, counts in program_counts(study, gpu, trips):
        total += counts
        yield [name, label, *cells(counts), "", ""]
    chunk = sizing.gpu_chunk(study, study.points[0], GPU_BYTES, gpu)
    yield [name, "**in all**", *cells(total), f"{chunk:,}", f"{total.overhead(chunk / TRIALS):.1%}"]


def main(target: Path, names: list[str]) -> None:
    """Print the table in Markdown."""
    topology = topologies.get_topology_desc(
        platform="cuda", target_config=target.read_text(), topology="1x1x1"
    )
    trips, gpu = Trips(), topology.devices[0]
    print(f"Counted for {TRIALS:,} trials, with JAX {jax.__version__}")
    with (
        jax.enable_x64(True),
        schedule.building_for("gpu"),
        mock.patch.object(jax.lax, "while_loop", trips.while_loop),
    ):
        print_table(
            ["Study", "Program", "Kernels", "Syncs", "kB a trial", "Chunk", "Launches and syncs"],
            (row for name in names for row in rows(name, gpu, trips)),
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:] or list(document.bundled()))
