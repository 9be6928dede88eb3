"""Which devices a study runs on."""

import contextlib
import os
import sys
from collections.abc import Iterator

import jax

from jaxbf.core.errors import InputError, unknown
from jaxbf.runtime import schedule

_INSTALL = (
    "See that nvidia-smi lists a GPU, and unset JAX_PLATFORMS. If it shows driver 580 or later, "
    "install jaxbf's cuda13 extra (pip install '.[cuda13]' in its checkout). Driver 525 or later, "
    "and any GPU older than Turing, takes the cuda extra instead."
)
_ADVICE = {
    "darwin": "JAX has no CUDA support on macOS, so use the CPU here, or a GPU under Linux.",
    "win32": "JAX's CUDA wheels are for Linux only, so install jaxbf inside WSL2, with the NVIDIA "
    f"driver on the Windows side. {_INSTALL}",
}


def require(kind: str | None) -> None:
    """Refuse to go on unless JAX computes on this kind of device; `None` takes any."""
    if kind not in (None, "cpu", "gpu"):
        raise unknown("device", kind, ("cpu", "gpu"))
    try:
        found = schedule.platform()
    # JAX asserts when every platform named in JAX_PLATFORMS is absent.
    except (RuntimeError, AssertionError):
        wanted = os.environ.get("JAX_PLATFORMS", "its devices")
        raise InputError(f"JAX cannot start {wanted}. {advice()}") from None
    if kind == "gpu" and found != kind:
        raise InputError(f"A GPU was asked for, but JAX finds only a {found.upper()}. {advice()}")
    if kind == "cpu" and found != kind:
        raise InputError(f"JAX already uses a {found.upper()}. Start with JAX_PLATFORMS=cpu.")


def advice() -> str:
    """How to give JAX a GPU on this operating system."""
    return _ADVICE.get(sys.platform, _INSTALL)


def host_cpu() -> jax.Device | None:
    """The CPU beside the GPUs, unless JAX_PLATFORMS leaves it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Within this, kernels are built for the CPU, and run there if JAX may use it."""
    device = jax.default_device.value if schedule.platform() == "cpu" else host_cpu()
    with jax.default_device(device), schedule.building_for("cpu"):
        yield
