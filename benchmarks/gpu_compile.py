"""Compiles every solver for a GPU that need not be present, and tabulates kernels and memory.

This proves that the code compiles and fits, not how fast it runs. It needs the cuda extra, and
XLA's description of the GPU, such as a100_sxm_80.txtpb in the openxla/xla repository:

    JAX_PLATFORMS=cpu python -m benchmarks.gpu_compile TARGET.txtpb
"""

import re
import sys
from pathlib import Path

import jax
from jax.experimental import topologies

from jaxbf.core import schedule
from jaxbf.study import kernels, probes

TRIALS = 4096


def describe(program: kernels.Program) -> str:
    """The cells of one program's row."""
    compiled = program.trace().lower().compile()
    text, used = compiled.as_text(), compiled.memory_analysis()
    launches = len(re.findall(r" (?:fusion|custom-call|sort|cholesky)\(", text))
    size = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
    return f"{launches} | {size / TRIALS / 1e3:,.1f}"


def main(target: Path) -> None:
    """Print the table in Markdown."""
    topology = topologies.get_topology_desc(
        platform="cuda", target_config=target.read_text(), topology="1x1x1"
    )
    print(f"{TRIALS:,} trials in double precision, JAX {jax.__version__}\n")
    print("| Solver | Kernels | kB a trial |\n|---|--:|--:|")
    with jax.enable_x64(True), schedule.building_for("gpu"):
        drawn = set()
        for name, study, label in probes.solvers():
            programs = kernels.programs(study, study.points[0], TRIALS, topology.devices[0])
            if study.family.name not in drawn:
                drawn.add(study.family.name)
                print(f"| {study.family.name} scenario | {describe(programs['the scenario'])} |")
            print(f"| {name} | {describe(programs[label])} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
