import struct
import zlib

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr

from jaxbf import InputError, read_array
from jaxbf.files.arrays import split_name

HERMITIAN = np.array([[2, 1 + 3j], [1 - 3j, 7]])


def save_v73(path, values):
    """As MATLAB does: HDF5 after a header, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["R"] = np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")
        file["R"].attrs["MATLAB_class"] = np.bytes_("double")
        file["elsewhere"] = h5py.ExternalLink("other.mat", "R")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_netcdf(path, values, **options):
    parts = np.stack([values.real, values.imag], -1)
    xr.Dataset({"R": (("i", "j", "complex"), parts)}, {"i": [0, 1]}).to_netcdf(path, **options)


WRITERS = {
    "a.npy": np.save,
    "a.npz": lambda path, values: np.savez_compressed(path, R=values),
    "v4.mat": lambda path, values: scipy.io.savemat(path, {"R": values}, format="4"),
    "v7.mat": lambda path, v: scipy.io.savemat(path, {"R": v, "note": "x"}, do_compression=True),
    "v73.mat": save_v73,
    "classic.nc": lambda path, values: save_netcdf(path, values, format="NETCDF3_CLASSIC"),
    "pairs.nc": save_netcdf,
    "records.nc": lambda path, v: xr.DataArray(v, name="R").to_netcdf(path, auto_complex=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_covariance_keeps_its_phase_and_a_cut_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, HERMITIAN)
    np.testing.assert_array_equal(read_array(path), HERMITIAN, strict=True)
    whole = path.read_bytes()
    for length in (0, 3, 50, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read_array(path)


@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
def test_matlabs_own_complex_row(shared_data, version):
    values = read_array(shared_data / "matlab" / f"complex_{version}.mat")
    assert values.tolist() == [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]


@pytest.mark.slow
def test_matlabs_own_variables_among_other_kinds(shared_data):
    old, new = (shared_data / "matlab" / f"test_basic_{v}.mat" for v in ("v7", "v73"))
    for name in ("int16_array", "single_array", "sparse_complex", "sparse_rec_row"):
        np.testing.assert_array_equal(read_array(old, name), read_array(new, name), strict=True)
    for path in (old, new):
        assert read_array(path, "complex_array").tolist() == [[1 + 2j], [2 + 4j], [4 + 8j]]
        for name, message in {
            None: "several arrays",
            "char_array": "no array of numbers",
            "struct_scalar": "no array of numbers",
            "numeric_empty": "empty",
            "complex_aray": "Did you mean 'complex_array'",
        }.items():
            with pytest.raises(InputError, match=message):
                read_array(path, name)


def test_integers_are_converted_before_any_arithmetic(tmp_path):
    np.savez(path := tmp_path / "a.npz", iq=np.int16([[-32768, 32767]]), angles=np.uint8([10, 200]))
    assert (read_array(path, "iq") ** 2).tolist() == [[32768**2, 32767**2]]
    assert read_array(path, "iq", paired=True, conjugate=True).tolist() == [[-32768 - 32767j]]
    assert (read_array(path, "angles") - 90).tolist() == [-80, 110]


def test_netcdf_masks_only_what_is_declared_missing(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("n", 2)
        file.createVariable("samples", "i2", "n")[:] = [-32767, 5]
        file.createGroup("g").createVariable("gaps", "i2", "n", fill_value=-1)[:] = [-1, 5]
    assert read_array(path, "samples").tolist() == [-32767, 5]
    np.testing.assert_array_equal(read_array(path, "g/gaps"), [np.nan, 5])


def test_pickles_are_never_loaded(tmp_path):
    objects = np.array([{"a": 1}], object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickled"):
            read_array(tmp_path / name)


def test_netcdf_3_from_xarray_is_complex(tmp_path):
    xr.DataArray(HERMITIAN, name="R").to_netcdf(
        tmp_path / "a.nc", format="NETCDF3_CLASSIC", engine="netcdf4", auto_complex=True
    )
    np.testing.assert_array_equal(read_array(tmp_path / "a.nc"), HERMITIAN, strict=True)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("in_struct", [False, True])
def test_complex_doubles_that_matlab_stores_as_int32_keep_every_digit(
    tmp_path, compressed, in_struct
):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(flags, name, *rest):
        head = element(6, struct.pack("<II", flags, 0)), element(5, struct.pack("<ii", 1, 1))
        return element(14, b"".join([*head, element(1, name), *rest]))

    parts = element(5, struct.pack("<i", 2**24 + 1)), element(5, struct.pack("<i", -3))
    whole = matrix(6 | 2**11, b"" if in_struct else b"z", *parts)
    if in_struct:
        whole = matrix(2, b"s", struct.pack("<HHi", 5, 4, 8), element(1, b"z" + bytes(7)), whole)
    if compressed:
        whole = struct.pack("<II", 15, len(zlib.compress(whole))) + zlib.compress(whole)
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + whole)
    np.testing.assert_array_equal(read_array(tmp_path / "a.mat"), [[2**24 + 1 - 3j]], strict=True)


def test_paths_and_names(tmp_path):
    assert split_name("data.mat:R") == ("data.mat", "R")
    assert split_name(r"C:\data.mat") == (r"C:\data.mat", None)
    for path in (tmp_path, tmp_path / "absent.npy", 3):
        with pytest.raises(InputError, match="path"):
            read_array(path)
