"""Differences between methods, trial by trial, which cancels the luck of the draws they share."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from jaxbf.families.metric import Quantity
from jaxbf.store.results import sweep_axes
from jaxbf.store.summary import mean_interval, points, values_of

_COLUMNS = ("quantity", "method", "against", "mean", "low", "high", "pairs")


def differences(dataset: xr.Dataset, quantity: Quantity) -> pd.DataFrame:
    """For each sweep point and two methods, the later one's value less the earlier one's.

    Values in dB are subtracted as they are, so their mean is that of a ratio's logarithm.
    """
    rows = []
    for place, here in points(dataset):
        values = values_of(quantity, here).transpose("method", "trial").values
        methods = zip(here["method"].values, values, strict=True)
        for (against, base), (label, own) in itertools.combinations(methods, 2):
            both = np.isfinite(own) & np.isfinite(base)
            interval = mean_interval(own[both] - base[both])
            rows.append([*place.values(), quantity.name, label, against, *interval, both.sum()])
    return pd.DataFrame(rows, columns=[*sweep_axes(dataset), *_COLUMNS])
