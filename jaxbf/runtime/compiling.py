"""`jax.jit` with the compiler's options that suit these kernels."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxbf.core.precision import is_traced
from jaxbf.runtime import schedule

# The older CPU code generator compiles them in half the time, and they run about as fast. Later
# versions of XLA have dropped it, and refuse the option.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None

_nothing = jax.jit(lambda: False)


class Compiled:
    """A jitted function. JAX takes options for a whole program only, so inside one it has none."""

    def __init__(
        self, function: Callable[..., Any], static_argnums: int | tuple[int, ...] | None = None
    ) -> None:
        jit = functools.partial(jax.jit, function, static_argnums=static_argnums)
        self.nested, self.whole = jit(), jit(compiler_options=_OPTIONS)

    def __call__(self, *args: Any, **named: Any) -> Any:
        """Run it. Inside a caller's `jit`, even a function of no arguments gives a tracer."""
        inside = is_traced((args, named)) or is_traced(_nothing())
        with schedule.pinned():
            return (self.nested if inside else self.whole)(*args, **named)
