"""The paper's sampler, step by step as printed: the speed baseline and the tests' oracle.

It shares no code with the package.
"""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg, special, stats
from scipy.spatial.distance import cdist


@dataclass
class Design:
    """Q = X beta + Phi eta + noise over the observed cells; `blocks` holds each site's Phi."""

    q: np.ndarray
    x: np.ndarray
    blocks: list
    distance: np.ndarray
    bernstein: np.ndarray


def paper_design(data, covariates, degree=5, level_functions=3, time_functions=7):
    """The design of a Dataset from sg.simulate, whose covariates are in [0, 1] already."""
    p, q = data.p.values, data.q.values
    time = np.arange(1.0, q.shape[1] + 1)
    bernstein = stats.binom.pmf(np.arange(degree + 1), degree, p[:, None])
    m = np.arange(1, level_functions + 1)
    levels = stats.beta.pdf(p[:, None], m, level_functions - m + 1)
    inner = np.quantile(time, np.linspace(0, 1, time_functions - 1)[1:-1])
    knots = np.r_[[time[0]] * 4, inner, [time[-1]] * 4]
    unit = np.eye(time_functions + 1)[1:]
    spline = np.array([interpolate.splev(time, (knots, c, 3)) for c in unit]).T
    z = np.stack([np.ones(q.shape[:2]), *(data[name].values for name in covariates)], axis=-1)
    seen = ~np.isnan(q[..., 0])
    blocks = [np.vstack([np.kron(levels, spline[j]) for j in np.flatnonzero(s)]) for s in seen]
    sites = np.c_[data.x, data.y]
    return Design(
        q[seen].ravel(), np.kron(z[seen], bernstein), blocks, cdist(sites, sites), bernstein
    )


def correlation(distance, log_range, logit_share):
    x, share = distance / np.exp(log_range), special.expit(logit_share)
    return share * (1 + x) * np.exp(-x) + (1 - share) * np.eye(len(x))


def sample(design, draws, warmup, seed, range_prior=(0, 10), share_prior=(0, 10)):
    """One chain of steps (a) to (f). The random-walk steps adapt during warm-up."""
    rng = np.random.default_rng(seed)
    q, x, n, k = design.q, design.x, len(design.blocks), design.blocks[0].shape[1]
    rows = np.cumsum([len(block) for block in design.blocks])[:-1]
    xtx, ptp = x.T @ x, linalg.block_diag(*(block.T @ block for block in design.blocks))
    centre, width = np.transpose([range_prior, share_prior])
    eta, noise, variance = np.zeros((n, k)), 1.0, np.ones(k)
    law, step = np.array([np.log(0.2), 0.0]), np.array([0.2, 0.5])

    def normal(precision, linear):
        root = linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False)
        white = linalg.solve_triangular(root, linear, lower=True, check_finite=False)
        white += rng.standard_normal(len(white))
        return linalg.solve_triangular(root, white, lower=True, trans="T", check_finite=False)

    def random_part():
        return np.concatenate([block @ e for block, e in zip(design.blocks, eta, strict=True)])

    def log_density(law):
        sigma = correlation(design.distance, *law)
        form = (eta * np.linalg.solve(sigma, eta) / variance).sum()
        return -(k * np.linalg.slogdet(sigma)[1] + form + (((law - centre) / width) ** 2).sum()) / 2

    kept = {"beta": [], "range": [], "spatial_share": [], "noise_variance": [], "variance": []}
    for sweep in range(warmup + draws):
        beta = normal(xtx / noise + np.eye(len(xtx)) / 1e4, x.T @ (q - random_part()) / noise)
        inverse = np.linalg.inv(correlation(design.distance, *law))
        parts = zip(design.blocks, np.split(q - x @ beta, rows), strict=True)
        linear = np.concatenate([block.T @ residual for block, residual in parts]) / noise
        eta = normal(ptp / noise + np.kron(inverse, np.diag(1 / variance)), linear).reshape(n, k)
        squares = ((q - x @ beta - random_part()) ** 2).sum()
        noise = (0.1 + squares / 2) / rng.gamma(0.1 + len(q) / 2)
        variance = (0.1 + (eta * (inverse @ eta)).sum(axis=0) / 2) / rng.gamma(0.1 + n / 2, size=k)
        for i in range(2):
            offer = law + step[i] * rng.standard_normal() * np.eye(2)[i]
            accepted = np.log(rng.random()) < log_density(offer) - log_density(law)
            law = offer if accepted else law
            if sweep < warmup:
                step[i] *= np.exp((accepted - 0.44) / np.sqrt(sweep + 1))
        if sweep >= warmup:
            curves = beta.reshape(-1, design.bernstein.shape[1]) @ design.bernstein.T
            values = curves, np.exp(law[0]), special.expit(law[1]), noise, variance
            for name, value in zip(kept, values, strict=True):
                kept[name].append(value)
    return {name: np.array(values) for name, values in kept.items()}
