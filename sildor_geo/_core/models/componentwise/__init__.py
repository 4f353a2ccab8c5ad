"""The default model: every component has its own spatial covariance.

    scores[i, j, s] = covariates + site_scale[i] period_scale[j] sum_t T[j, t] field[s, t](site i)

`model.py` is the way in. `calibration.py` sets the constants in `layout/`, `sampler.py` draws the
rest, and `prediction/` turns both into curves. It may import the core, but not `separable`.
"""

from .model import Componentwise

__all__ = ["Componentwise"]
