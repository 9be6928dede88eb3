"""A receive scenario names its bad keys."""

import pytest

from jaxbf import InputError
from jaxbf.scenarios.receive import Receive
from tests.scenarios.receive_keys import BASE, LINE

DIPOLES = {"model": "dipoles"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"array": {"geometry": "lin"}}, "scenario.array: Unknown geometry 'lin'. Did you mean"),
        ({"array": {"elements": 4}}, "'scenario.array.geometry' is missing.*circle"),
        ({"array": 8}, "'scenario.array' is 8, but it should be a table"),
        ({"array": LINE | {"spcing": 1}}, "Did you mean 'scenario.array.spacing'"),
        ({"array": LINE | {"coupling": DIPOLES | {"load": 1}}}, "array.coupling.load_ohms"),
        ({"array": {"geometry": "custom", "positions": [[0, 1]]}}, r"\[x, y, z\]"),
        (
            {
                "array": {"geometry": "custom", "positions": [[0, 0, 0], [0, 0, 1]]},
                "mismatch": {"coupling": DIPOLES},
            },
            "side by side",
        ),
        ({"interferers": [{"azimuth": 1, "inr": 3}]}, "mean 'scenario.interferers.0.inr_db'"),
        ({"mismatch": {"density": {"shape": "uniform", "azimuth": 3}}}, "centred on its source"),
        ({"mismatch": {"density": {"shape": "uniform", "wdth": 3}}}, "mismatch.density.width"),
        ({"mismatch": {"density": {"shape": "gauss"}}}, "Did you mean 'gaussian'"),
        (
            {"mismatch": {"density": {"shape": "uniform", "width": 3}, "local_scattering": {}}},
            "no single waveform",
        ),
        ({"uncertainty": {"ellipsoid": {}}}, "would be one point"),
        ({"snapshots": 0}, "'scenario.snapshots' is 0"),
        ({"keep_snapshots": True}, "keep_snapshots needs snapshots"),
        ({"keep_snapshots": True, "snapshots": 10**8}, "one by one"),
        ({"mismatch": {"wavfront": {}}}, "Did you mean 'scenario.mismatch.wavefront'"),
        ({"mismatch": {"position": {"std": [1, 2]}}}, "2 numbers for 3 axes"),
        ({"mismatch": {"position": {"std": -1}}}, "'scenario.mismatch.position.std' is -1"),
        ({"mismatch": {"failed_elements": {"indices": [8]}}}, "from 0 to 7"),
        ({"mismatch": {"gain_ellipsoid": {"semiaxes": [1, 2]}}}, "2 numbers for 8 elements"),
        ({"mismatch": {"coupling": {"model": "matrix", "real": [[1]]}}}, "8 rows of 8"),
        ({"uncertainty": {"balls": {"azimuths": [1], "radii": [1, 2]}}}, "2 numbers for 1"),
        ({"uncertainty": {"balls": {"azimuths": [], "radii": 1}}}, "azimuths is empty"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        Receive.parse(BASE | keys, "scenario.")
