"""What can be proved about a GPU without one."""

import re

import jax
import jax.numpy as jnp
import pytest

from jaxbf.core import schedule
from jaxbf.study import description, document, kernels, probes
from tests.study.small import assert_same, run

seen = set()


def faults(traced, platform="cuda"):
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*f32.*", text)
    rounded = [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]
    return rounded + re.findall(r"custom_call @\w*(?:callback|lapack|geev)\w*", text)


def assert_fit_for_cuda(study):
    with jax.enable_x64(True), schedule.building_for("gpu"):
        for label, program in kernels.programs(study, study.points[0], 64).items():
            # Studies share most of their programs, and tracing is slow.
            leaves, structure = jax.tree.flatten(program[1:])
            if (same := (program.kernel, structure, tuple(x.shape for x in leaves))) not in seen:
                assert not faults(program.trace()), label
                seen.add(same)


def test_the_search_finds_a_default_product_and_a_callback():
    matrix = jnp.ones((2, 2), jnp.float32)
    assert faults(jax.jit(jnp.matmul).trace(matrix, matrix))
    assert faults(jax.jit(lambda x: jax.pure_callback(abs, x, x)).trace(matrix), "cpu")


@pytest.mark.parametrize(
    "study", [pytest.param(study, id=name) for name, study, _ in probes.solvers(precision="single")]
)
def test_every_solver_lowers(study):
    assert_fit_for_cuda(study)


@pytest.mark.parametrize("name", document.bundled())
def test_every_bundled_studys_chunk_lowers(name):
    assert_fit_for_cuda(description.load(name, [("precision", "single")]))


def test_a_gpus_schedule_gives_the_same_results(unbroken, monkeypatch):
    with monkeypatch.context() as patch:
        call = kernels.Program.__call__

        def as_on_a_gpu(program):
            with schedule.building_for("gpu"):
                return call(program)

        patch.setattr(kernels.Program, "__call__", as_on_a_gpu)
        assert_same(run(chunk=100), unbroken)
