"""Times the calls that it is sent, with whichever jaxbf this process finds. See targets.py."""

import operator
import pickle
import statistics
import sys
import time
from typing import Any

import jax
import numpy

import jaxbf

_MODULES = {"jaxbf": jaxbf, "numpy": numpy}


def timed(name: str, arguments: list[Any], options: dict[str, Any], how: str) -> tuple[float, Any]:
    """The seconds and result of a call. `how` is "first", "first in JAX", "warm" or "latency".

    A latency is the median on the clock. The rest are processor time, on all cores together.
    """
    module, _, path = name.partition(".")
    function = operator.attrgetter(path)(_MODULES[module])
    clock, seconds = time.perf_counter if how == "latency" else time.process_time, []
    with jax.enable_x64(True):
        given = jax.device_put(arguments) if how == "first in JAX" else arguments
        while not seconds or (not how.startswith("first") and sum(seconds) < 0.3):
            start = clock()
            result = function(*given, **options)
            if how == "first in JAX":
                jax.block_until_ready(result)
            seconds.append(clock() - start)
    chosen = statistics.median(seconds) if how == "latency" else min(seconds)
    return chosen, jax.device_get(result._asdict()) if module == "jaxbf" else None


if __name__ == "__main__":
    jaxbf.steering([[0, 0, 0]], 0)  # No first call should pay for starting JAX.
    while request := pickle.load(sys.stdin.buffer):
        pickle.dump(timed(*request), sys.stdout.buffer)
        sys.stdout.buffer.flush()
