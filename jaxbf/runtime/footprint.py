"""How much memory a program will need, judged from its trace, long before a compiler can tell."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import jax
from jax.extend.core import Var


def footprint(traced: jax.stages.Traced) -> int:
    """The most bytes that are alive at once, if every value of the program is stored.

    A product that is only summed is left out, since it is always fused. So are many other values,
    and this usually errs high.
    """
    return _footprint(traced.jaxpr.jaxpr)


@functools.lru_cache(maxsize=32)
def _footprint(jaxpr: Any) -> int:
    return _bytes(jaxpr.invars) + _peak(jaxpr, {})


def _peak(jaxpr: Any, known: dict[int, int]) -> int:
    """Beyond the arguments. A jitted helper recurs many times, and `known` has it walked once."""
    if id(jaxpr) in known:
        return known[id(jaxpr)]
    # Walking backwards, a value comes alive at its last use and ends where it is made.
    arguments = {*jaxpr.invars, *jaxpr.constvars, *_only_summed(jaxpr)}
    alive = _variables(jaxpr.outvars) - arguments
    peak = held = _bytes(alive)
    for step in reversed(jaxpr.eqns):
        used = _variables(step.invars) - arguments - alive
        held += _bytes(used)
        parts = [getattr(part, "jaxpr", part) for part in jax.tree.leaves(step.params)]
        inside = [_peak(part, known) for part in parts if hasattr(part, "eqns")]
        peak = max(peak, held + max(inside, default=0))
        made = alive.intersection(step.outvars)
        held -= _bytes(made)
        alive.difference_update(made)
        alive.update(used)
    known[id(jaxpr)] = peak
    return peak


def _only_summed(jaxpr: Any) -> set[Var]:
    def operands(summed: bool) -> set[Var]:
        steps = (step for step in jaxpr.eqns if (step.primitive.name == "reduce_sum") == summed)
        return _variables(operand for step in steps for operand in step.invars)

    products = {step.outvars[0] for step in jaxpr.eqns if step.primitive.name == "mul"}
    return (products & operands(summed=True)) - operands(summed=False) - _variables(jaxpr.outvars)


def _variables(operands: Iterable[Any]) -> set[Var]:
    return {operand for operand in operands if isinstance(operand, Var)}


def _bytes(variables: Iterable[Any]) -> int:
    arrays = (variable.aval for variable in variables if hasattr(variable.aval, "shape"))
    return sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays)
