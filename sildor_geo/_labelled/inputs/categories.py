"""Tell categorical covariates from numeric ones, and hold categories as text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

# Ends the name of the variable that holds a field of whole numbers without interpolation.
NEAREST = "_nearest"


def is_categorical(dtype: Any, attrs: Mapping[Any, Any]) -> bool:
    """Text, booleans, pandas categories and CF flags are categories; other numbers are not."""
    return dtype.kind not in "iuf" or "flag_values" in attrs


def as_text(values: Any) -> np.ndarray:
    """Categories as text, with the empty string for a missing one."""
    values = np.asarray(values)
    codes, distinct = pd.factorize(values.ravel())
    text = [f"{v:g}" if isinstance(v, float | np.floating) else str(v) for v in distinct]
    return np.array([*text, ""])[codes].reshape(values.shape)


def is_missing(values: np.ndarray) -> np.ndarray:
    """Where a numeric covariate is NaN, or a categorical one is empty."""
    return values == "" if values.dtype.kind == "U" else np.isnan(values)
