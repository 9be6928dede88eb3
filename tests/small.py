"""One small study in chunks of 7 serves most tests, so that little is compiled."""

import xarray as xr

import jaxbf

STUDY = {
    "trials": 100,
    "check": 0,
    "store": ["weights", "channels"],
    "scenario": {"kind": "rayleigh", "users": 4, "antennas": 2},
    "methods": {"phase": {"starts": 4}},
}


def run(changes=None, **options):
    return jaxbf.run(STUDY, set=changes, **{"chunk": 7, "progress": False} | options)


def assert_same(first, second):
    xr.testing.assert_allclose(first, second, rtol=1e-7, atol=1e-7)
