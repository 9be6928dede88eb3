"""What `jaxbf doctor` prints."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from jaxbf.engine import checkup, devices, probes
from jaxbf.engine.checkup import Speed
from jaxbf.engine.sizing import LONG_STUDY, Sizer
from jaxbf.runtime import schedule, workers
from jaxbf.store import results
from jaxbf.study.description import Study

_Solvers = dict[str, tuple[Study, str]]
"""By name, a study that runs one solver, and its label there."""


def show() -> bool:
    """Print the devices and each solver's findings, and say whether all passed."""
    print(results.versions())
    for device in workers.local_devices():
        print(f"Device {device.id}: {device.device_kind}, {workers.memory(device) / 1e9:.0f} GB")
    if schedule.platform() == "cpu":
        print(f"No GPU is in use. {devices.advice()}")
    batch = 64 if schedule.for_cpu() else 4096
    solvers = {
        name: (study, label)
        for name, study, label in probes.solvers()
        if study.points[0].tasks[label].solver.check
    }
    print(
        f"Compiling {len(solvers)} solvers: the defaults for the chunks of a long study, and the "
        f"others for batches of {batch:,} trials …",
        flush=True,
    )
    failed, speeds = _check(solvers, batch)
    _compare({name: solvers[name] for name in solvers if name in probes.DEFAULTS}, speeds)
    if failed:
        print(f"\nDo not trust {', '.join(failed)} here. Try --device cpu, or another JAX version.")
    else:
        print(f"\nEvery solver agrees with CVXPY to {checkup.TOLERANCE:.0e}.")
    return not failed


def _check(solvers: _Solvers, batch: int) -> tuple[list[str], dict[str, Speed]]:
    """The solvers that fail, and the speed of each. The runs that are timed are those checked."""
    sizers = _compiled(solvers, batch)
    width, failed, speeds = max(map(len, solvers)), [], {}
    print(f"\n{'Solver':{width}}  Solved  Off CVXPY by  Trials/s a worker")
    for name, (study, label) in solvers.items():
        runs, speeds[name] = checkup.run(study, label, sizers[name])
        found = checkup.examine(study, label, runs)
        del runs  # The next solver's chunk was sized for an empty device.
        failed += [] if found.passed else [name]
        print(
            f"{name:{width}}  {found.solved:6.0%}  {found.disagreement:12.0e}  "
            f"{speeds[name].each:17,.0f}  {'ok' if found.passed else 'FAILED'}",
            flush=True,
        )
    return failed, speeds


def _compare(defaults: _Solvers, speeds: dict[str, Speed]) -> None:
    """Print the defaults' speeds, beside the CPU's unless those are the same."""
    print(f"\nThe defaults in a study of {LONG_STUDY:,} trials, in double precision:", flush=True)
    columns = {_workers(): speeds}
    if not devices.host_cpu():
        print("Unset JAX_PLATFORMS to time the CPU too.")
    elif schedule.platform() != "cpu" or not schedule.for_cpu():
        with devices.on_host():
            sizers = _compiled(defaults)
            columns[_workers()] = {n: checkup.run(*defaults[n], sizers[n])[1] for n in defaults}
    width, cell = max(map(len, ["Solver", *defaults])), max(24, *map(len, columns))
    compared = len(columns) > 1
    print(f"\n{'':{width}}" + "".join(f"  {title:>{cell}}" for title in columns))
    heads = f"  {'Chunk':>{cell - 14}}{'Trials/s':>14}" * len(columns)
    print(f"{'Solver':{width}}{heads}{'   Ratio' if compared else ''}")
    for name in defaults:
        row = [column[name] for column in columns.values()]
        cells = "".join(f"  {speed.chunk:{cell - 14},}{speed.total:14,.0f}" for speed in row)
        ratio = f"{row[0].total / row[-1].total:8.2f}" if compared else ""
        print(f"{name:{width}}{cells}{ratio}")


def _workers() -> str:
    """What this thread computes on, in a few words."""
    kinds = Counter(device.device_kind for team in workers.teams() for device in team)
    on_cpu = schedule.platform() == "cpu"
    names = (f"{count} × {'CPU core' if on_cpu else kind}" for kind, count in kinds.items())
    if on_cpu == schedule.for_cpu():
        return ", ".join(names)
    return f"{'CPU' if on_cpu else ', '.join(names)}, {schedule.current().upper()} schedule"


def _compiled(solvers: _Solvers, batch: int | None = None) -> dict[str, Sizer]:
    """All compile before any is timed, since compiling fills the cores."""

    def compile_one(name: str) -> Sizer:
        return checkup.compiled(solvers[name][0], None if name in probes.DEFAULTS else batch)

    with ThreadPoolExecutor(max(2, len(workers.teams()))) as pool:
        return dict(zip(solvers, pool.map(workers.with_context(compile_one), solvers), strict=True))
