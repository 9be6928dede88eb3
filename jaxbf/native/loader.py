"""Finds the compiled kernels that suit this processor, and registers them with XLA."""

import ctypes
import functools
import hashlib
import os
import warnings
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import jax

from jaxbf.core.errors import InputError

VARIABLE = "JAXBF_KERNELS"
JAX = "jax"
INSTRUCTION_SETS = ("avx512", "avx2", "baseline")
REMEDY = (
    "To build them, install GCC or Clang on Linux or macOS, and then install jaxbf again with "
    "pip's options --force-reinstall --no-deps --no-cache-dir -v."
)

_SOURCES = Path(__file__).parent
_PRECISIONS = {8: "double", 4: "single"}


class Unavailable(Exception):
    """Says why the compiled kernels cannot be used."""


class Library(NamedTuple):
    """The kernels for one instruction set and precision."""

    xla_target: str
    functions: ctypes.CDLL


def chosen() -> str:
    """The instruction set of the kernels that a CPU uses, or `JAX` if it uses none."""
    return _choose(os.environ.get(VARIABLE, ""))


@functools.cache
def _choose(asked: str) -> str:
    request = asked.lower()
    if request == JAX:
        return JAX
    if request not in ("", "native", *INSTRUCTION_SETS):
        raise InputError(f"{VARIABLE} is '{asked}'. Set it to jax or native, or unset it.")
    try:
        return load(None if request in ("", "native") else request)
    except Unavailable as reason:
        if request:
            raise InputError(f"{VARIABLE} is '{asked}', but {reason}. {REMEDY}") from None
        warnings.warn(
            f"jaxbf is several times slower on this CPU than it could be, since {reason}. {REMEDY} "
            f"Or set {VARIABLE}=jax, to go on without them and without this warning.",
            RuntimeWarning,
            stacklevel=1,
        )
        return JAX


def load(instruction_set: str | None = None) -> str:
    """Load the kernels of this instruction set, or else of the fastest, and give its name."""
    usable = instruction_sets()
    name = instruction_set or usable[0]
    if name not in usable:
        raise InputError(
            f"{VARIABLE} is '{name}', but this processor can run only {' or '.join(usable)}. "
            "Choose from those, or unset it."
        )
    for item_bytes in _PRECISIONS:
        library(name, item_bytes)
    return name


def instruction_sets() -> list[str]:
    """Those that this processor can run, the fastest first."""
    return _open("baseline-double").jaxbf_instruction_sets().decode().split()


@functools.cache
def library(instruction_set: str, item_bytes: int) -> Library:
    """The library for real numbers of so many bytes, ready for XLA to call."""
    name = f"{instruction_set}-{_PRECISIONS[item_bytes]}"
    found = Library(f"jaxbf-{name}", _open(name))
    try:
        jax.devices("cpu")  # Until its backend exists, JAX puts off a registration and its failure.
        jax.ffi.register_ffi_target(
            found.xla_target, jax.ffi.pycapsule(found.functions.jaxbf_xla_handler), platform="cpu"
        )
    except Exception as error:
        raise Unavailable(f"JAX refused the compiled kernels ({error})") from error
    return found


@functools.cache
def source_digest() -> str:
    """The digest of the C++ sources, as CMakeLists.txt computes it."""
    files = [path for pattern in ("*.cc", "*.h") for path in _SOURCES.rglob(pattern)]
    digests = (hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(files, key=str))
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _folders() -> list[Path]:
    """Python may import a clone's sources, while pip has put their libraries in its environment."""
    installed = [
        each.locate_file("jaxbf/native/lib") for each in metadata.distributions(name="jaxbf")
    ]
    return [_SOURCES / "lib", *(Path(str(folder)) for folder in installed)]


@functools.cache
def _open(name: str) -> ctypes.CDLL:
    reasons = []
    for path in filter(Path.exists, (folder / f"{name}.so" for folder in _folders())):
        try:
            functions = ctypes.CDLL(str(path))
            functions.jaxbf_source_digest.restype = ctypes.c_char_p
            functions.jaxbf_instruction_sets.restype = ctypes.c_char_p
            functions.jaxbf_run.restype = ctypes.c_char_p
            functions.jaxbf_run.argtypes = [*[ctypes.c_char_p] * 3, *[ctypes.c_int64] * 2]
        except (OSError, AttributeError) as error:
            reasons.append(f"the compiled kernels will not load ({error})")
            continue
        if functions.jaxbf_source_digest().decode() == source_digest():
            return functions
        reasons.append("the compiled kernels were built from other sources")
    raise Unavailable(reasons[0] if reasons else "the compiled kernels were not built")
