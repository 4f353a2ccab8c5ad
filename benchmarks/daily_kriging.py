"""The peer of the daily maps: universal kriging of each day by itself.

Its covariance is exponential in distance and height, with a nugget, and is fitted for each season
by restricted maximum likelihood. Each day has its own regression and its own variance.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import expit

from sildor_geo._core.spatial.space import on_sphere


def correlation(parameters, first, second):
    """Between rows of (x, y, z, height)."""
    scales = np.exp(-parameters[[0, 0, 0, 1]])
    distance = np.linalg.norm((first[:, None] - second) * scales, axis=-1)
    return (1 - expit(parameters[2])) * np.exp(-distance)


def solved(matrix, design, values):
    """The factor, the regression's information and slopes, the residuals' weights and variance."""
    factor = cho_factor(matrix, lower=True)
    whitened = cho_solve(factor, design)
    information = design.T @ whitened + 1e-8 * np.eye(design.shape[1])
    slopes = np.linalg.solve(information, whitened.T @ values)
    weights = cho_solve(factor, values - design @ slopes)
    variance = (values - design @ slopes) @ weights / (len(values) - design.shape[1])
    return factor, information, slopes, weights, max(variance, 1e-12)


def with_nugget(parameters, features):
    return correlation(parameters, features, features) + expit(parameters[2]) * np.eye(
        len(features)
    )


def learned(features, design, values):
    days = [own for own in values.T if np.sum(own == own) > 8 and np.nanstd(own) > 0]
    days = days[:: len(days) // 60 + 1]

    def loss(parameters):
        matrix, total = with_nugget(parameters, features), 0
        for day in days:
            own = day == day
            factor, information, *_, variance = solved(
                matrix[np.ix_(own, own)], design[own], day[own]
            )
            total += (own.sum() - design.shape[1]) * np.log(variance)
            total += 2 * np.log(factor[0].diagonal()).sum() + np.linalg.slogdet(information)[1]
        return total / len(days)

    start = np.array([np.log(100), np.log(2000), -2])
    return minimize(loss, start, method="L-BFGS-B", bounds=[(0, 9), (3, 12), (-7, 5)]).x


def krige_days(sites, places, values, seasons, covariates):
    """The (place, day) means and sds, from (site, day) values; both tables have lon and lat."""
    features, designs = [], []
    for table in (sites, places):
        height = table["elevation"] if "elevation" in table else np.zeros(len(table))
        features.append(np.c_[on_sphere(table.lon.values, table.lat.values), height])
        scaled = (table[covariates] - sites[covariates].mean()) / sites[covariates].std()
        designs.append(np.c_[np.ones(len(table)), scaled])
    means, sds = np.full((2, len(places), values.shape[1]), np.nan)
    for season in np.unique(seasons):
        parameters = learned(features[0], designs[0], values[:, seasons == season])
        matrix, across = with_nugget(parameters, features[0]), correlation(parameters, *features)
        for day in np.flatnonzero((seasons == season) & (np.sum(values == values, axis=0) > 4)):
            own = ~np.isnan(values[:, day])
            factor, information, slopes, weights, variance = solved(
                matrix[np.ix_(own, own)], designs[0][own], values[own, day]
            )
            gains = cho_solve(factor, across[own])
            left = designs[1].T - designs[0][own].T @ gains
            unknown = 1 - (gains * across[own]).sum(axis=0)
            unknown += (left * np.linalg.solve(information, left)).sum(axis=0)
            means[:, day] = designs[1] @ slopes + across[own].T @ weights
            sds[:, day] = np.sqrt(variance * unknown)
    return means, sds
