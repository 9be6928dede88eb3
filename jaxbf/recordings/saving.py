"""Writing results without harm to what is there already."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxbf.core.errors import InputError
from jaxbf.files.arrays import split_name
from jaxbf.store.folder import replacing

FORMATS = (".nc", ".npy", ".mat")


def require_free(targets: Iterable[Path], sources: Iterable[Any], overwrite: bool) -> None:
    """Refuse to replace a file unasked, or an input at all."""
    inputs = [Path(split_name(s)[0]).expanduser() for s in sources if isinstance(s, str)]
    for target in filter(Path.exists, targets):
        if target.is_dir() or any(path.exists() and path.samefile(target) for path in inputs):
            kind = "a folder" if target.is_dir() else "an input"
            raise InputError(f"{target} is {kind}. Choose another name with --out.")
        if not overwrite:
            raise InputError(f"{target} exists already. Choose another --out, or add --overwrite.")


def write(path: Path, writer: Callable[[Path], Any]) -> None:
    """Put a whole file in place, or leave the old one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        writer(partial)


def save(dataset: xr.Dataset, path: Path) -> None:
    """In the format of the path's suffix. A .npy file takes only the first variable."""
    writers = dict(zip(FORMATS, (_netcdf, _numpy, _matlab), strict=True))
    write(path, lambda partial: writers[path.suffix.lower()](dataset, partial))


def _netcdf(dataset: xr.Dataset, path: Path) -> None:
    """With complex values as in results.nc."""
    for name, values in list(dataset.items()):
        if values.dtype.kind == "c":
            parts = np.stack([values.real, values.imag], axis=-1)
            dataset = dataset.assign({name: ((*values.dims, "complex"), parts, values.attrs)})
    dataset.to_netcdf(path, engine="netcdf4")


def _numpy(dataset: xr.Dataset, path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, next(iter(dataset.values())).values)


def _matlab(dataset: xr.Dataset, path: Path) -> None:
    from scipy.io import savemat

    variables = {name: values.values for name, values in dataset.variables.items()}
    with path.open("wb") as file:
        savemat(file, variables | dataset.attrs, oned_as="column")
