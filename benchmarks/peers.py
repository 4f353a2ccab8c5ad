"""PyKrige and GPBoost, each predicting one month and level at held-out stations."""

import itertools
from typing import NamedTuple
from unittest import mock

import numpy as np
import pyproj


class Field(NamedTuple):
    """Positions in km, covariates and values of the stations that have data; which are held."""

    points: np.ndarray
    z: np.ndarray
    values: np.ndarray
    held: np.ndarray

    @classmethod
    def of(cls, data, names, month, p, fold):
        centre = {"lon_0": data.lon.mean().item(), "lat_0": data.lat.mean().item()}
        cells = data.sel(month=month, p=p).dropna("site", subset=["q", *names])
        points = np.transpose(pyproj.Proj(proj="aeqd", **centre)(cells.lon.data, cells.lat.data))
        z = np.array([cells[name].values for name in names], float).reshape(-1, len(points)).T
        z = z[:, np.ptp(z, axis=0) > 0]
        z = (z - z.mean(axis=0)) / z.std(axis=0)
        return cls(points / 1000, z, cells.q.values, cells.fold.values == fold)


def pykrige(field, universal=False):
    """Regression kriging: a line in the covariates, and an exponential variogram for what is left.

    The `universal` form fits the line again under that variogram. Gives the mean and variance.
    """
    from pykrige.ok import OrdinaryKriging
    from pykrige.uk import UniversalKriging

    points, z, values, held = field
    design = np.c_[np.ones(len(z)), z]
    line = design @ np.linalg.lstsq(design[~held], values[~held])[0]
    known = (*points[~held].T, (values - line)[~held], "exponential")
    kriging, drift = OrdinaryKriging(*known, pseudo_inv=True), {}
    if universal and z.size:
        variogram = zip(
            ("psill", "range", "nugget"), kriging.variogram_model_parameters, strict=True
        )
        terms = {"drift_terms": ["specified"], "specified_drift": list(z[~held].T)}
        # It would spend nine tenths of its time on statistics that nothing here reads.
        with mock.patch("pykrige.uk._find_statistics", lambda *_: np.ones((3, 2))):
            kriging = UniversalKriging(*known, dict(variogram), pseudo_inv=True, **terms)
        drift = {"specified_drift_arrays": list(z[held].T)}
    mean, variance = kriging.execute("points", *points[held].T, **drift)
    return mean + line[held], variance


def gpboost(field, ard=False, threads=1):
    """An exponential Gaussian process with linear effects, which `ard` adds to the distance."""
    from gpboost import GPModel

    points, z, values, held = field
    options = {"cov_function": "exponential", "num_parallel_threads": threads}
    if ard:
        points = np.c_[points / points.std(), z]
        options |= {"cov_function": "matern_ard", "cov_fct_shape": 0.5}
    if (~held).sum() > 300:
        options |= {"gp_approx": "vecchia", "num_neighbors": 20}
    design, model = np.c_[np.ones(len(z)), z], GPModel(gp_coords=points[~held], **options)
    model.fit(values[~held], design[~held])
    found = model.predict(gp_coords_pred=points[held], X_pred=design[held], predict_var=True)
    return found["mu"], found["var"]


def score(peer, fields, log=False):
    """The mean squared error, and the coverage of the 95% band, over held-out values.

    With `log` the peer fits the logs, and is scored by its median or its mean, whichever is better.
    """
    found = []
    for field in (field for field in fields if field.held.any()):
        given = field._replace(values=np.log(field.values)) if log else field
        known = given.values[~field.held]
        moments = peer(given) if np.ptp(known) else (known[0], 0)
        found.append(np.broadcast_arrays(field.values[field.held], *moments))
    truth, mean, variance = np.concatenate(found, axis=1)
    variance = np.maximum(variance, 0)
    estimates = (np.exp(mean), np.exp(mean + variance / 2)) if log else (mean,)
    inside = np.abs(mean - (np.log(truth) if log else truth)) <= 1.96 * np.sqrt(variance)
    return min(((estimate - truth) ** 2).mean() for estimate in estimates), inside.mean()


def every(data):
    """All months and levels."""
    return list(itertools.product(data.month.values, data.p.values))


def twelve(data):
    """One level per month, spread over the levels and out of step with the seasons."""
    count = data.sizes["month"]
    levels = np.linspace(0, data.sizes["p"] - 1, count).round().astype(int)
    return list(
        zip(data.month.values, data.p.values[levels[np.arange(count) * 5 % count]], strict=True)
    )
