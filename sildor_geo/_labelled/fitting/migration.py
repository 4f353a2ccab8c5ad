"""Bring a fit of an earlier format to the present one, so that it predicts as it did."""

import json

import numpy as np

from ..._core.arrays import Array


def upgrade_settings(text: str) -> str:
    """Switch off what the default model of an earlier format did not have."""
    settings = {"terms": [], "by_anomalies": False} | json.loads(text)
    if settings["model"]["name"] == "Componentwise":
        for switch in ("seasonal_slopes", "learned_distance", "count_noise", "robust"):
            settings["model"]["settings"].setdefault(switch, False)
    return json.dumps(settings)


def upgrade_arrays(constants: dict[str, Array], draws: dict[str, Array]) -> None:
    """Give a default fit of format 1 its plain geometry, in place; constants have own defaults.

    This goes by what the fit holds and not by its version, which storing it again raises.
    """
    if "level_basis" in constants and "geometry" not in draws:
        constants["format_1"] = np.array(True)
        draws["geometry"] = np.zeros(draws["range"].shape, np.int8)
