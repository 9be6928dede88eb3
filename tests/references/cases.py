"""What the references' tests share."""

from types import SimpleNamespace

import numpy as np

from jaxbf.core.solution import Status

N = 4
PASSES, FLAGGED = 1e-5, 1e-2
KEY = np.array([0, 5], np.uint32)


def options(**given):
    defaults = {"tolerance": None, "max_iterations": 5000, "start": 0.5, "delta": 1e-3}
    return SimpleNamespace(**defaults | given)


def gaussian(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def response(degrees, size=N):
    return np.exp(1j * np.pi * np.multiply.outer(np.sin(np.deg2rad(degrees)), np.arange(size)))


def jammed(power, size=N):
    return np.eye(size) + power * np.outer(response(40, size), response(40, size).conj())


def power(covariance, weights):
    return (weights.conj() @ covariance @ weights).real


def invalid_covariances():
    sound = jammed(10)
    with_inf = np.where(np.eye(N, k=1), np.inf, sound)
    return [np.nan * sound, with_inf, sound - 2 * np.eye(N), np.triu(sound)]


def assert_failed(found, status):
    assert found.status == status
    for name, value in found._asdict().items():
        if np.issubdtype(value.dtype, np.inexact):
            assert np.isnan(value).all(), name
        elif name != "status":
            assert value == 0, name


def called_infeasible(found):
    numbers = {n: v * np.nan for n, v in found._asdict().items() if v.dtype.kind in "fc"}
    return found._replace(**numbers, status=np.int32(Status.INFEASIBLE))


def corruptions(found, wrong_bound):
    """The same answer, with one thing wrong at a time."""
    return {
        "weights": found._replace(weights=np.roll(found.weights, 1) * [1, -1, 1j, 1]),
        "no weights": found._replace(weights=found.weights * np.nan),
        "short weights": found._replace(
            weights=0.9 * found.weights, objective=0.81 * found.objective
        ),
        "high objective": found._replace(objective=1.1 * found.objective),
        "low objective": found._replace(objective=0.9 * found.objective),
        "no objective": found._replace(objective=np.nan),
        "bound": found._replace(bound=wrong_bound),
        "infeasible": called_infeasible(found),
    }


def assert_tells_right_from_wrong(check, settings, found, wrong_bound, **arguments):
    assert 0 <= check.disagreement(settings, found, **arguments) < PASSES
    for name, wrong in corruptions(found, wrong_bound).items():
        assert check.disagreement(settings, wrong, **arguments) > FLAGGED, name
    assert check.disagreement(settings, called_infeasible(found), **arguments) == 1
