"""The bundled studies against values measured with independent NumPy and CVXPY scripts."""

import numpy as np
import pytest

import jaxbf
from jaxbf import Status


def run(study, **changes):
    results = jaxbf.run(study, trials=1, check=0, set=changes, progress=False)
    assert (results.status == Status.SOLVED).all()
    assert not results.fallback.any()
    return results.isel(trial=0)


def test_the_worst_cases_of_section_1_4():
    results = run("rmvb-angle-uncertainty", scans=["angle"], methods=["mvdr", "rmvb", "lcmv"])
    assert results.sizes["scan"] == 64
    assert results.sinr_db.min("scan").values == pytest.approx([-23.4, 17.5, 19.2], abs=0.06)
    assert (results.sinr_db <= results.optimal_sinr_db).all()
    assert (results.worst_case_sinr_db <= results.sinr_db + 1e-9).all()


@pytest.mark.slow
def test_rank_four_gives_the_printed_weights_of_section_1_7():
    changes = {
        "scans": [],
        "methods": ["rmvb"],
        "mismatch.look_direction.within": 0,
        "sweep.mismatch.look_direction.error": {"from": -5, "to": 5, "count": 64},
    }
    results = run("rmvb-gain-uncertainty", **changes).isel(method=0)
    real = [-0.1760, -1.1196, -0.4218, -0.4245, -1.1173, -0.1720]
    imaginary = [0.1735, 0.5592, 0.4803, -0.4884, -0.5598, -0.1767]
    assert results.sinr_db.min().item() == pytest.approx(14.1, abs=0.06)
    # The chapter does not say at which of the angles it printed them.
    assert abs(results.weights.values - real - 1j * np.array(imaginary)).max(-1).min() < 0.03
