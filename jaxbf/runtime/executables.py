"""Machine code, from the cache or else from the compiler, which then leaves it there."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxbf.runtime import cache, workers

_this_thread = threading.local()


def get(
    name: str,
    devices: workers.Team,
    lowered: Callable[[], jax.stages.Lowered],
    options: dict[str, Any],
) -> jax.stages.Compiled:
    """An entry that cannot be loaded is replaced."""
    if (kept := cache.load(name)) is not None:
        _link_lapack()
        with contextlib.suppress(Exception):
            where: Any = {"backend": devices[0].client, "execution_devices": devices}
            return serialize_executable.deserialize_and_load(*kept, **where)
    _listen()
    _this_thread.had_from_jax = False
    executable = lowered().compile(options)
    # XLA saves what it has loaded without its machine code, and cannot save a sort once it has run.
    if cache.folder() and not _this_thread.had_from_jax:
        with contextlib.suppress(Exception):
            cache.keep(name, serialize_executable.serialize(executable))
    return executable


@functools.cache
def _listen() -> None:
    """For programs that come from JAX's own cache, which a caller may have turned on."""

    def note(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            _this_thread.had_from_jax = True

    jax.monitoring.register_event_listener(note)


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK only when it lowers a call to it. A loaded program would crash before."""
    matrix = jax.ShapeDtypeStruct((2, 2), np.float32)
    jax.jit(jax.lax.linalg.cholesky).trace(matrix).lower(lowering_platforms=("cpu",))
