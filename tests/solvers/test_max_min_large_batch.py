import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PROGRAM = """
import os, sys
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax, numpy as np, jaxbf
from jaxbf.numerics import linalg

channels = np.random.default_rng(0).normal(size=(20_000, 8, 8, 2)) @ np.array([1, 1j])
found = jaxbf.max_min_snr(channels)
assert (found.status == jaxbf.Status.SOLVED).all()
assert found.weights.dtype == np.complex128 and not jax.config.jax_enable_x64
assert "cvxpy" not in sys.modules

# Two independent factorisations of a large batch in one program are what deadlocks jaxlib 0.10.
gram = channels @ channels.conj().mT
both = jax.jit(jax.vmap(lambda a, b: linalg.eigh(a)[0] - linalg.eigh(b)[0] / 2))(gram, 2 * gram)
assert abs(both).max() < 1e-3
"""


def test_20000_trials_in_one_call_do_not_hang_on_two_cores():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, timeout=400)
    assert done.returncode == 0, done.stderr.decode()
