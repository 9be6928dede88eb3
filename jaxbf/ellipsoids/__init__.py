"""Ellipsoids of array responses: fitting and calculus. The names here are the public ones."""

from jaxbf.ellipsoids.api import (
    ball,
    complex_hadamard,
    distance,
    fit_covariance,
    fit_minimum_volume,
    from_moments,
    hadamard,
    minkowski_sum,
    union,
)
from jaxbf.ellipsoids.ellipsoid import Ellipsoid

__all__ = [
    "Ellipsoid",
    "ball",
    "complex_hadamard",
    "distance",
    "fit_covariance",
    "fit_minimum_volume",
    "from_moments",
    "hadamard",
    "minkowski_sum",
    "union",
]
