"""Which devices a study runs on, and how much they hold."""

import math
import os
from pathlib import Path

import jax

from jaxbf.core.errors import InputError, unknown

_INSTALL = (
    "Install jaxbf's cuda extra (pip install '.[cuda]' in its checkout), see that nvidia-smi "
    "lists a GPU, and unset JAX_PLATFORMS. `jaxbf doctor` shows what JAX finds."
)
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require(kind: str | None) -> None:
    """Refuse to go on unless JAX computes on this kind of device; `None` takes any."""
    if kind not in (None, "cpu", "gpu"):
        raise unknown("device", kind, ("cpu", "gpu"))
    try:
        found = jax.default_backend()
    # JAX asserts when every platform named in JAX_PLATFORMS is absent.
    except (RuntimeError, AssertionError):
        wanted = os.environ.get("JAX_PLATFORMS", "its devices")
        raise InputError(f"JAX cannot start {wanted}. {_INSTALL}") from None
    if kind == "gpu" and found != kind:
        raise InputError(f"A GPU was asked for, but JAX finds only a {found.upper()}. {_INSTALL}")
    if kind == "cpu" and found != kind:
        raise InputError(f"JAX already uses a {found.upper()}. Start with JAX_PLATFORMS=cpu.")


def memory(device: jax.Device) -> float:
    """The bytes that a device can allocate, or infinity where that cannot be told."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return limit
    if not hasattr(os, "sysconf"):
        return math.inf
    allowed = _CONTAINER_LIMIT.read_text().strip() if _CONTAINER_LIMIT.exists() else ""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(physical, int(allowed)) if allowed.isdecimal() else physical


def is_out_of_memory(error: Exception) -> bool:
    """Whether fewer trials at once might avoid this error."""
    text = str(error).lower()
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text


def keep_compiled_programs() -> None:
    """Cache compiled programs between processes, unless the user has chosen for themselves."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxbf")
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return  # A read-only home costs time, but nothing else.
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
