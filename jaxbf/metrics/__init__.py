"""The only place that scores weights. The names here are the public ones."""

from jaxbf.metrics.api import (
    bartlett_spectrum,
    beampattern,
    capon_spectrum,
    general_rank_sinr,
    optimal_general_rank_sinr,
    optimal_sinr,
    power_estimate,
    robust_spectrum,
    sinr,
    white_noise_gain,
    worst_case_gain,
    worst_case_sinr,
)
from jaxbf.metrics.max_min import min_snr

__all__ = [
    "bartlett_spectrum",
    "beampattern",
    "capon_spectrum",
    "general_rank_sinr",
    "min_snr",
    "optimal_general_rank_sinr",
    "optimal_sinr",
    "power_estimate",
    "robust_spectrum",
    "sinr",
    "white_noise_gain",
    "worst_case_gain",
    "worst_case_sinr",
]
