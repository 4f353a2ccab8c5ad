"""Held-out error and coverage on four real networks, beside PyKrige.

python -m benchmarks.networks
"""

import numpy as np
from pykrige.ok import OrdinaryKriging
from threadpoolctl import threadpool_limits

from .common import COVARIATES, network, publish, quiet

MODELS = {
    "DOR": "dor",
    "Paper's settings": "paper",
    "Separable": "separable",
    "Default": "componentwise",
}


def pykrige(data):
    """Ordinary kriging of each month and level, with a fitted exponential variogram."""
    q, lon, lat = data.q.values, data.lon.values, data.lat.values
    fold = data.fold.max("month").values
    mean, sd = np.zeros_like(q), np.zeros_like(q)
    for held in (fold == f for f in np.unique(fold)):
        for j, s in np.ndindex(q.shape[1:]):
            train = ~held & ~np.isnan(q[:, j, s])
            values = q[train, j, s]
            if np.ptp(values) == 0:
                mean[held, j, s] = values[0]
                continue
            options = {"coordinates_type": "geographic", "pseudo_inv": True}
            kriging = OrdinaryKriging(lon[train], lat[train], values, "exponential", **options)
            mean[held, j, s], variance = kriging.execute("points", lon[held], lat[held])
            sd[held, j, s] = np.sqrt(np.maximum(variance, 0))
    seen = ~np.isnan(q)
    error = np.abs(mean - q)[seen]
    return (error**2).mean(), (error <= 1.96 * sd[seen]).mean()


def main():
    quiet()
    errors, bands = [], []
    for name in ("nitrate", "pm25", "tmax", "rain"):
        data = network(name)
        shared = {"covariates": COVARIATES[name], "folds": "fold", "seed": 0}
        table = data.sildor.compare(MODELS, **shared)
        with threadpool_limits(1):
            peer = pykrige(data)
        row = {
            "Network": name,
            "Stations": data.sizes["site"],
            "PyKrige": "{:.3g} ({:.2f})".format(*peer),
        }
        errors.append(row | {m: f"{s.mspe:.3g} ({s.coverage:.2f})" for m, s in table.iterrows()})
        default = table.loc["Default"]
        bands.append(
            {
                "Network": name,
                "Overall": f"{default.coverage:.3f}",
                "Worst level": f"{default.worst_level_coverage:.3f}",
                "Worst month": f"{default.worst_period_coverage:.3f}",
                "Worst month, paper's settings": f"{table.worst_period_coverage.iloc[1]:.2f}",
            }
        )
    publish("networks", errors)
    publish("coverage", bands)


if __name__ == "__main__":
    main()
