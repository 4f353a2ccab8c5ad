"""Turn a fit of an earlier format into one of today's form. Nothing else knows of those formats.

Each step goes by what the fit holds and not by its version, which storing it again raises. What an
earlier release did not learn is left out, or is given the value that switches it off.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.distribution.pareto import KNOTS
from ..._core.spatial.gaps import fill_from_neighbours
from .companions import CURVES, TAILS, Dims, FitPart, Samples
from .setup import Setup

# The arrays that only earlier formats have, by part. Format 1 kept every draw of the empty cells.
RETIRED: dict[FitPart, Dims] = {CURVES: {"imputed": ("empty_cell", "curve_shape")}}


def upgraded_settings(text: str) -> dict[str, Any]:
    """Switch off what the default model of an earlier format did not have."""
    settings = {"terms": []} | json.loads(text)
    if settings["model"]["name"] == "Componentwise":
        for switch in ("seasonal_slopes", "learned_distance", "count_noise", "robust"):
            settings["model"]["settings"].setdefault(switch, False)
    return settings


def upgrade(setup: Setup, parts: Mapping[FitPart, Samples]) -> None:
    """Change the parts' arrays in place."""
    constants, draws = parts[CURVES]
    if "level_basis" in constants and "geometry" not in draws:  # the default model in format 1
        draws["geometry"] = np.zeros(draws["range"].shape, np.int8)
        if "imputed" in draws:
            imputed = draws.pop("imputed") + _for_new_stand_ins(setup, draws["coefficients"])
            constants["mean_imputed"] = imputed.mean(axis=(0, 1))
            constants["mean_imputed_square"] = (imputed**2).mean(axis=(0, 1))
    if TAILS in parts:  # in format 2 all periods have one shape, and nothing is bent
        constants, draws = parts[TAILS]
        constants.setdefault("bend", np.column_stack([KNOTS, KNOTS]))
        constants.setdefault("site_bend", constants["bend"])  # format 3 bends all places alike
        constants.setdefault("shape_offset", np.zeros(draws["scale"].shape[2:]))


def _for_new_stand_ins(setup: Setup, coefficients: Array) -> Array:
    """What the (chain, draw, empty cell, shape) imputations of format 1 gain today.

    A cell is imputed given its covariates, which an empty one borrows. Format 1 borrowed the
    neighbours' values, and not their anomalies.
    """
    network = setup.network
    borrowed = fill_from_neighbours(network.z, network.observed, network.space.points)
    return (network.z - borrowed)[~network.observed] @ coefficients[:, :, 1:]
