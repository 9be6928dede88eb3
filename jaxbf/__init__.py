"""Batch Monte-Carlo simulation of robust beamforming. The names here are the public ones."""

from jaxbf.arrays.steering import steering
from jaxbf.core.errors import InputError
from jaxbf.core.solution import Solution, Status
from jaxbf.solvers.max_min.api import MaxMinBound, max_min_bound, max_min_snr
from jaxbf.study.results import open_results
from jaxbf.workflow import run

__all__ = [
    "InputError",
    "MaxMinBound",
    "Solution",
    "Status",
    "max_min_bound",
    "max_min_snr",
    "open_results",
    "run",
    "steering",
]
