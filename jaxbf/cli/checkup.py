"""What `jaxbf doctor` prints."""

from concurrent.futures import ThreadPoolExecutor

import jax

from jaxbf.core import schedule, tiles
from jaxbf.study import checkup, devices, probes, results


def show() -> bool:
    """Print the devices and each solver's findings, and say whether all passed."""
    print(results.versions())
    for device in jax.local_devices():
        print(f"Device {device.id}: {device.device_kind}, {devices.memory(device) / 1e9:.0f} GB")
    trials = 64 if schedule.for_cpu() else 4096
    solvers = [
        (name, study, label)
        for name, study, label in probes.solvers(trials=trials)
        if study.points[0].tasks[label].solver.check
    ]
    print(f"Compiling {len(solvers)} solvers, for batches of {trials:,} trials …", flush=True)
    # All compile before any is timed, since compiling fills the cores.
    with ThreadPoolExecutor(max(2, len(tiles.workers()))) as pool:
        runs = list(pool.map(checkup.run_on_devices, [study for _, study, _ in solvers]))

    width, failed = max(len(name) for name, _, _ in solvers), []
    print(f"\n{'Solver':{width}}  Solved  Off CVXPY by  Trials/s a worker")
    for (name, study, label), computed in zip(solvers, runs, strict=True):
        found = checkup.examine(study, label, computed)
        failed += [] if found.passed else [name]
        print(
            f"{name:{width}}  {found.solved:6.0%}  {found.disagreement:12.0e}  "
            f"{found.trials_per_second:17,.0f}  {'ok' if found.passed else 'FAILED'}",
            flush=True,
        )
    if failed:
        print(f"\nDo not trust {', '.join(failed)} here. Try --device cpu, or another JAX version.")
    else:
        print(f"\nEvery solver agrees with CVXPY to {checkup.TOLERANCE:.0e}.")
    return not failed
