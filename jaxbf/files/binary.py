"""NumPy, MATLAB and netCDF files, known by their first bytes. None is ever unpickled."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxbf.core.errors import InputError, unknown
from jaxbf.files.parts import combine

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPLEX_AXES = ("complex", "ri", "reim", "re_im")


def read(path: Path, name: str | None) -> np.ndarray | None:
    """A variable as it is stored, or the only one. `None` if the file is in none of the formats."""
    with path.open("rb") as file:
        found = _format(file.read(520), path.suffix.lower())
    if found is None:
        return None
    kind, reader = found
    try:
        with warnings.catch_warnings(action="ignore"):
            return _from_record(np.asarray(reader(path, name)))
    except InputError:
        raise
    except MemoryError:
        raise InputError("its array does not fit in memory. Save a part of it.") from None
    except Exception as error:  # Damage raises all manner of errors in these libraries.
        if "allow_pickle" in str(error):
            raise InputError(
                "it holds pickled Python objects, which can run code and are never loaded. "
                "Save a plain array of numbers."
            ) from None
        raise InputError(
            f"it is damaged, or is not a {kind} file ({str(error)[:120]}). Save or copy it again."
        ) from None


def _format(start: bytes, suffix: str) -> tuple[str, Callable[[Path, str | None], Any]] | None:
    if start.startswith(b"\x93NUMPY"):
        return "NumPy", _npy
    if start.startswith(b"PK\x03\x04") and suffix in (".xlsx", ".ods"):
        raise InputError("it is a spreadsheet. Save its sheet as CSV.")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "NumPy", _npz
    if start[512:] == _HDF5 and start.startswith(b"MATLAB"):
        return "MATLAB", _matlab_hdf5
    if start.startswith(_HDF5) or start[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return "netCDF", _netcdf
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or (suffix == ".mat" and 0 in start[:4]):
        return "MATLAB", _matlab
    if suffix in (".npy", ".npz", ".nc", ".mat"):
        raise InputError(
            f"it does not begin as a {suffix} file does. Save or copy it again; if it is text, "
            "name it .txt."
        )
    return None


def _choose(name: str | None, numeric: Iterable[str], every: Iterable[str]) -> str:
    names = list(numeric)
    if name is None and len(names) == 1:
        return names[0]
    if not names:
        raise InputError("it holds no array of numbers. Save one as a variable of its own.")
    if name is None:
        listed = ", ".join(names[:30]) + (", …" if names[30:] else "")
        raise InputError(f"it holds several arrays. Name one of: {listed}.")
    if name in names:
        return name
    if name in every:
        raise InputError(f"'{name}' holds no array of numbers. Save one as a variable of its own.")
    raise unknown("variable", name, names)


def _from_record(values: np.ndarray) -> np.ndarray:
    """HDF5 and netCDF keep a complex number as a record of its two parts."""
    fields = {field.lower(): field for field in values.dtype.names or ()}
    for real, imaginary in (("real", "imag"), ("r", "i"), ("re", "im")):
        if fields.keys() == {real, imaginary}:
            return combine(values[fields[real]], values[fields[imaginary]])
    return values


def _npy(path: Path, name: str | None) -> np.ndarray:
    if name is not None:
        raise InputError(f"a .npy file holds one array, which has no name. Leave '{name}' out.")
    with path.open("rb") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _npz(path: Path, name: str | None) -> np.ndarray:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return arrays[_choose(name, arrays.files, ())]


def _matlab(path: Path, name: str | None) -> np.ndarray:
    from scipy import io, sparse

    with path.open("rb") as file:
        classes = {found: kind for found, _, kind in io.whosmat(file) if found[:2] != "__"}
        name = _choose(name, (n for n, kind in classes.items() if kind in _MATLAB_NUMBERS), classes)
        values = io.loadmat(file, variable_names=[name])[name]
    if sparse.issparse(values):
        values.check_format()
        return values.toarray()
    return values


def _matlab_hdf5(path: Path, name: str | None) -> np.ndarray:
    import h5py
    from scipy import sparse

    def own(group: Any, key: str) -> Any:
        """A member, unless it leads to another file."""
        if isinstance(group.get(key, getlink=True), h5py.HardLink):
            item = group[key]
            if isinstance(item, h5py.Group) or not (item.external or item.is_virtual):
                return item
        return None

    def numeric(file: Any) -> Iterator[str]:
        for key in file:
            kind = b"" if (item := own(file, key)) is None else item.attrs.get("MATLAB_class", b"")
            if (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_NUMBERS:
                yield key

    with h5py.File(path, "r", locking=False) as file:
        item = file[_choose(name, numeric(file), file)]
        if item.attrs.get("MATLAB_empty"):
            return np.zeros(0)
        if "MATLAB_sparse" not in item.attrs:
            return item[()].T  # MATLAB's first axis is HDF5's last.
        starts = own(item, "jc")[()].astype(np.int64)
        shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
        if "data" not in item:
            return np.zeros(shape)
        entries = _from_record(own(item, "data")[()]), own(item, "ir")[()].astype(np.int64), starts
        matrix = sparse.csc_array(entries, shape)
        matrix.check_format()
        return matrix.toarray()


def _netcdf(path: Path, name: str | None) -> np.ndarray:
    import netCDF4

    def variables(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        yield from ((prefix + key, variable) for key, variable in group.variables.items())
        for key, inner in group.groups.items():
            yield from variables(inner, f"{prefix}{key}/")

    with netCDF4.Dataset(path.resolve()) as file:  # Resolved, so it cannot pass for a URL.
        every = dict(variables(file, ""))
        numeric = [key for key, found in every.items() if np.dtype(found.dtype).kind in "iufV"]
        data = [key for key in numeric if every[key].dimensions != (every[key].name,)]
        variable = every[_choose(name, data if name is None and data else numeric, every)]
        # Without a declared mark, netCDF takes one integer near full scale to mean "missing".
        declared = {"_FillValue", "missing_value"} & set(variable.ncattrs())
        variable.set_auto_mask(bool(declared) or np.dtype(variable.dtype).kind == "f")
        values = variable[...]
        if np.ma.isMaskedArray(values) and not values.dtype.names and np.ma.is_masked(values):
            floating = values.astype(values.dtype if values.dtype.kind == "f" else float)
            values = np.ma.filled(floating, np.nan)
        for axis, dimension in enumerate(variable.dimensions):
            if dimension.lower() in _COMPLEX_AXES and values.shape[axis] == 2:
                return combine(*np.moveaxis(np.asarray(values), axis, 0))
        return values
