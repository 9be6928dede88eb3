"""`global` against a fine grid and every local method, on thousands of random problems.

Run as `python -m benchmarks.general_rank_accuracy [N ...]`. It fails if `global` is ever beaten.
"""

import sys

import numpy as np

from benchmarks.nonconvex_problems import competing_modes, power, random_signals
from jaxbf.core.solution import Status
from jaxbf.solvers.general_rank.api import general_rank


def grid_optimum(
    covariance: np.ndarray, signal: np.ndarray, radius: np.ndarray, points: int
) -> np.ndarray:
    """The least power among the top eigenvectors of (P - sI, R), for s from η² to λmax(P)."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    whitened, identity = whitener @ signal @ whitener.conj().mT, whitener @ whitener.conj().mT
    least = np.full(len(radius), np.inf)
    for shift in np.geomspace(radius**2, np.linalg.eigvalsh(signal)[:, -1], points):
        top = np.linalg.eigh(whitened - shift[:, None, None] * identity).eigenvectors[..., -1:]
        weights = (whitener.conj().mT @ top)[..., 0]
        gain = abs(power(signal, weights)) ** 0.5 - radius * np.linalg.norm(weights, axis=-1)
        least = np.minimum(least, np.where(gain > 0, power(covariance, weights) / gain**2, np.inf))
    return least


def check(name: str, problems: tuple[np.ndarray, ...]) -> bool:
    """Print one row, and say whether `global` and its bound held."""
    best = general_rank(*problems)
    potdc = [general_rank(*problems, method="potdc", start=start) for start in (0.0, 0.5, 1.0)]
    others = [general_rank(*problems, method=method) for method in ("dc", "admm")]
    local = np.array([np.where(r.violation < 1e-9, r.objective, np.inf) for r in potdc + others])
    rival = np.minimum(grid_optimum(*problems, 200), local.min(0))
    solved = best.status == Status.SOLVED
    excess, overstated = (best.objective / rival - 1).max(), (best.bound > rival).sum()
    shares = (f"{(r.status == Status.SOLVED).mean():.1%}" for r in (best, potdc[1], *others))
    cells = (
        name,
        len(rival),
        " / ".join(shares),
        (local.max(0) > 1.001 * best.objective).sum(),
        f"{excess:.0e}",
        f"{(1 - best.bound / best.objective)[solved].max():.0e}",
        overstated,
    )
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return bool(excess <= 1e-6 and overstated == 0)


def main(sizes: list[int]) -> int:
    """Check both kinds of problem at each size."""
    print(
        "| Problems | Count | Solved: global / potdc / dc / admm | A local method fell short "
        "| Worst excess of global | Worst gap | Bounds too high |\n|---|--:|---|--:|--:|--:|--:|"
    )
    held = [
        check(f"{draw.__name__}, N = {size}", draw(np.random.default_rng(size), trials, size))
        for size in sizes
        for trials in [1024 if size <= 10 else 32]
        for draw in (random_signals, competing_modes)
    ]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main([int(size) for size in sys.argv[1:]] or [2, 10, 32]))
