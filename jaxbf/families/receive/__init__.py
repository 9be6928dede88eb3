"""Receive studies: one scenario, and every baseline and robust beamformer as a method."""

from jaxbf.families.family import Family
from jaxbf.families.receive import baselines, general_rank, robust, scores
from jaxbf.families.receive.draw import Scenario

FAMILY = Family(
    name="receive",
    scenarios={"receive": Scenario},
    methods=baselines.METHODS | robust.METHODS | general_rank.METHODS,
    bounds={},
    describe=scores.describe,
    variables=scores.VARIABLES,
    default_methods=("mvdr", "diagonal_loading", "delay_and_sum"),
    figures={
        "sinr_db": (),
        "geometric_sinr_db": (),
        "outage": (),
        "worst_case_sinr_db": (),
        "worst_case_gain": (),
        "power_estimate_db": (),
        "objective": (),
        "iterations": (),
        "seconds": ("seconds",),
        "general_rank_objective": ("radius", "loading", "squared_norm", "presumed_power"),
        "history": ("history",),
        "beampattern": ("weights",),
        "element_gain": (),
        "element_phase": (),
        "response_norm": (),
        "densities": (),
    },
)
