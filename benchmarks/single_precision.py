"""What single precision costs each solver, on the same draws as double precision."""

import jax
import numpy as np

from jaxbf import Status
from jaxbf.engine import checkup, probes
from jaxbf.study.description import Study

TRIALS = 256


def outcome(study: Study, label: str) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's score as a power, and whether it was solved."""
    computed = next(iter(checkup.run_on_devices(study).values()))
    columns = jax.device_get(computed.solved[label][1])
    name = next(name for name in ("min_snr", "sinr_db", "bound") if name in columns)
    score = 10 ** (columns[name] / 10) if name.endswith("_db") else columns[name]
    return score, columns["status"] == Status.SOLVED


def main() -> None:
    """Print the table in Markdown. Changes are of the trials that both precisions call solved."""
    print("\n| Solver | Solved, double | Solved, single | Median change | Largest change |")
    print("|---|--:|--:|--:|--:|")
    pairs = zip(
        *(probes.solvers(trials=TRIALS, precision=p) for p in ("double", "single")), strict=True
    )
    for (name, *double), (_, *single) in pairs:
        (exact, sure), (rough, claimed) = outcome(*double), outcome(*single)
        change = abs(rough / exact - 1)[sure & claimed]
        spread = f"{np.median(change):.0e} | {change.max():.0e}" if change.size else " | "
        print(f"| {name} | {sure.mean():.1%} | {claimed.mean():.1%} | {spread} |", flush=True)


if __name__ == "__main__":
    main()
