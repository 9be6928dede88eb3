"""Each kernel's rate of useful arithmetic, as a share of this device's matrix-product peak.

Useful work is the textbook count for the method's factorisations and products, in real
operations and to leading order. XLA's own count cannot serve, since it ignores loops' lengths.
"""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import growth
from benchmarks.growth import USERS
from benchmarks.harness import measure, print_table

ELEMENTS = (8, 32, 128)
# Multiples of n³ for a real matrix. A complex one takes four times as many.
_CHOLESKY, _INVERSE, _REDUCTION, _PRODUCT, _EIGENVECTORS = 1 / 3, 1, 4 / 3, 2, 9
_QP = _CHOLESKY * USERS**3 + 16 * USERS**2
_PEAK_ORDER = 2048


def _certificate(size: int) -> float:
    return 4 * (_REDUCTION + _EIGENVECTORS + _INVERSE) * size**3


OPERATIONS = dict(
    zip(
        growth.KERNELS,
        (
            lambda n, steps: steps * (4 * _INVERSE + _CHOLESKY) * n**3 + _certificate(n),
            lambda n, steps: steps * _QP + 4 * _PRODUCT * USERS**2 * n,
            lambda n, steps: steps * _QP + _certificate(n),
            lambda n, steps: 4 * _REDUCTION * n**3 + 16 * n**2 + 20 * steps * n,
            lambda n, _: (_CHOLESKY + _INVERSE + _PRODUCT + _REDUCTION) * (2 * n) ** 3,
            lambda n, _: 4 * _EIGENVECTORS * n**3,
            lambda n, steps: 4 * _CHOLESKY * (steps + 2) * n**3,
        ),
        strict=True,
    )
)
"""For one trial of n elements, given the mean of the solver's `iterations`."""


def peak() -> float:
    """Operations a second in one large double-precision product, by the faster of two libraries."""
    matrix = np.random.default_rng(0).normal(size=(_PEAK_ORDER, _PEAK_ORDER))
    with jax.enable_x64():
        held = jnp.asarray(matrix)
        walls = [measure(lambda x=x: x @ x, 1)[1].wall for x in (matrix, held)]
    return _PRODUCT * _PEAK_ORDER**3 / min(walls)


def main() -> None:
    """Print the table in Markdown."""
    most = peak()

    def cell(kernel: str, size: int) -> str:
        answers, timing = growth.timed(kernel, size)
        rate = OPERATIONS[kernel](size, answers.iterations.mean()) / timing.wall
        return f"{rate / 1e9:.2g}, {rate / most:.1%}"

    headings = [f"GFLOP/s, and share of {most / 1e9:.0f}", *(f"N = {n}" for n in ELEMENTS)]
    print_table(headings, ([name, *(cell(name, n) for n in ELEMENTS)] for name in OPERATIONS))
