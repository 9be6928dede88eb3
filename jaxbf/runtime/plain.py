"""`map_trials` for kernels that have no settings."""

import functools
from collections.abc import Callable
from typing import Any

from jaxbf.runtime.batching import Operand, map_trials


def map_plain(kernel: Callable[..., Any], **operands: Operand) -> Any:
    """Evaluate `kernel(**one_trial)` over the operands' broadcast leading axes."""
    return map_trials(_ignoring_settings(kernel), None, on_host=False, **operands)


@functools.cache  # One wrapper for each kernel, so that it compiles once.
def _ignoring_settings(kernel: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, **trial: kernel(**trial)
