"""Max-min SNR: one beam for several users, and the bound that every method is measured against."""

import functools
from collections.abc import Callable, Mapping

import jax

from jaxbf.families.family import Family
from jaxbf.families.max_min import metrics, own
from jaxbf.families.solver import Input, Solver
from jaxbf.scenarios.gps import Gps
from jaxbf.scenarios.max_min import Rayleigh, Vandermonde
from jaxbf.scenarios.stored_channels import StoredChannels
from jaxbf.solvers.max_min import api
from jaxbf.solvers.methods import Method

_CHANNELS = Input(lambda _, draw, __: draw._asdict(), lambda _: ["channels"])
_KEY = Input(lambda _, __, key: {"key": jax.random.key_data(key)}, lambda _: ["key"])


def _rows(methods: Mapping[str, Method], function: Callable, *inputs: Input) -> dict[str, Solver]:
    """Two names of one method share their compiled program."""
    solvers = {
        method: Solver(method, inputs, functools.partial(function, method=name))
        for name, method in methods.items()
    }
    return {name: solvers[method] for name, method in methods.items()}


FAMILY = Family(
    name="max-min",
    scenarios={
        "rayleigh": Rayleigh,
        "vandermonde": Vandermonde,
        "gps": Gps,
        "channels": StoredChannels,
    },
    methods=_rows(api.METHODS, api.max_min_snr, _CHANNELS, _KEY),
    bounds=_rows(api.BOUND_METHODS, api.max_min_bound, _CHANNELS),
    default_methods=("auto",),
    metrics=metrics.METRICS,
    more_quantities=(metrics.OUTAGE,),
    own=own.OWN,
    example={"kind": "rayleigh"},
    timed=("auto",),
    figures=None,
)
