"""`squares`, of the formula at the top of `sampler.py`, as a quadratic in what a sweep changes.

In each harmonic the regression's columns X are combinations of a few *maps* B. A covariate that
does not change over time, for one, has the same map in all its seasonal columns.

Let the residuals be r at a *visit* to the data. Since then the fit has moved by ``B d``, and the
field has been raised by u at the *followed* sites, whose indicators are the columns of E. With the
*change* ``c = (d, u)`` and the columns ``Z = (B, -E)``, the residuals are now ``r - Z c``. So::

    Q = K^-1 - K^-1 1 1' K^-1 / mean_precision
    squares = r' Q r - 2 c' Z' Q r + c' Z' Q Z c

The *gram* ``Z' Q Z`` never changes, and a visit gathers the rest.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compute.runtime import compiled
from ...solvers.solver import Roots, Solver, Weighed

# The prior variance of a field's mean, as a multiple of the field's own variance. The site
# scale multiplies this mean too. Were it left out of the scaling, the scale (which comes from
# these data) would act as a covariate, and drag the intercept far from the data.
MEAN_VARIANCE = 10.0
# A visit solves for this many tries at a time, so that its working arrays stay small.
TRIES_AT_ONCE = 4
# What is less than this part of a column is rounding, and needs no map.
ROUNDING = 1e-12


class Maps(NamedTuple):
    """Each harmonic's (column, site) columns, as ``loadings' values``.

    Attributes
    ----------
    loadings : (harmonic, map, column)
        None if the maps are the columns themselves.
    values : (harmonic, map, site)
    """

    loadings: Array | None
    values: Array

    @classmethod
    def of(cls, columns: Array) -> "Maps":
        """The singular vectors of (harmonic, column, site) columns, if half as many will do."""
        if not columns.size:
            return cls(None, columns)
        sizes = np.sqrt(np.einsum("tci,tci->c", columns, columns)) + 1e-300
        triangles = np.array([np.linalg.qr(own.T, mode="r") for own in columns])
        _, lengths, vectors = np.linalg.svd(triangles / sizes, full_matrices=False)
        vectors = vectors[:, (lengths > ROUNDING).any(axis=0)]
        if 2 * vectors.shape[1] > len(sizes):
            return cls(None, columns)
        return cls(vectors * sizes, vectors / sizes @ columns)

    def along(self, coefficients: Array) -> Array:
        """The fit of (shape, column) coefficients, on (component, map)."""
        harmonics, count, _ = self.values.shape
        if self.loadings is None:
            return coefficients.repeat(harmonics, axis=0)
        stacked = self.loadings.reshape(harmonics * count, coefficients.shape[1])
        return (coefficients @ stacked.T).reshape(len(coefficients) * harmonics, count)


class Visit(NamedTuple):
    """All that a sweep needs of the data, with each field's mean integrated out.

    Attributes
    ----------
    coefficients : (shape, column)
        Those at which the residuals were taken.
    tries : (component, try)
        Positions among the component's options.
    pair : (component, try)
        See `Grams`.
    squares : (component, try)
        ``r' Q r``.
    cross_products : (component, try, column of Z)
        ``Z' Q r``.
    mean : (component, try)
        The expectation of the field's mean.
    """

    coefficients: Array
    tries: Array
    pair: Array
    squares: Array
    cross_products: Array
    mean: Array


def packed_size(columns: int) -> int:
    """The number of entries in the lower triangle of a gram."""
    return columns * (columns + 1) // 2


class Grams:
    """What the quadratics owe to the columns alone.

    The columns differ between harmonics but not between shapes. So a gram is made once per *pair*
    of harmonic and covariance.

    Attributes
    ----------
    options, pair : (component, option)
        Each option's covariance, and its pair.
    maps
    followed : (followed site,)
    mean_precision, log_volume : (pair,)
        The latter is ``log(|K| mean_precision)``.
    column_means : (pair, column of Z)
        The weighted mean of each column, which a field's own mean would absorb.
    packed : (pair, entry)
        The lower triangle of the gram, row after row, so that ``B' Q B`` comes first.
    site_rows : (pair, followed site, column of Z)
        The gram's last rows, in full.
    """

    def __init__(self, solver: Solver, options: Array, maps: Maps, followed: Array) -> None:
        self.options, self.maps, self.followed = options, maps, followed
        harmonics, count, sites = maps.values.shape
        harmonic_of = np.arange(len(options))[:, None] % harmonics
        keys, self.pair = np.unique(solver.shares.size * harmonic_of + options, return_inverse=True)
        pair_harmonic, pair_covariance = np.divmod(keys, solver.shares.size)

        width = count + len(followed)
        self.mean_precision = np.empty(len(keys))
        self.column_means = np.empty((len(keys), width))
        self.packed = np.empty((len(keys), packed_size(width)))
        self.site_rows = np.empty((len(keys), len(followed), width))
        indicators = np.arange(sites) == followed[:, None]
        with_ones = np.vstack([np.ones(sites), maps.values[0], -1.0 * indicators])
        lower, starts = np.tril_indices(width), np.searchsorted(pair_harmonic, range(harmonics + 1))
        for t in range(harmonics):
            own = slice(starts[t], starts[t + 1])
            with_ones[1 : 1 + count] = maps.values[t]
            grams = solver.grams(pair_covariance[own], with_ones)
            self.mean_precision[own] = grams[:, 0, 0] + 1 / MEAN_VARIANCE
            self.column_means[own] = grams[:, 0, 1:] / self.mean_precision[own, None]
            grams = grams[:, 1:, 1:] - grams[:, 1:, :1] * self.column_means[own, None]
            self.packed[own], self.site_rows[own] = grams[:, *lower], grams[:, count:]
        self.log_volume = solver.log_determinants(pair_covariance) + np.log(self.mean_precision)

        # Where each entry of B' Q B lies among the packed ones.
        row, column = np.sort(np.indices((count, count)), axis=0)[::-1]
        self._unpack = row * (row + 1) // 2 + column
        # E' Q E = L L', on (pair, followed site, followed site)
        self._factors = np.linalg.cholesky(self.site_rows[..., count:])
        self._inverse_factors = np.linalg.inv(self._factors)
        self._spans = len(followed) * (np.arange(len(followed))[:, None] + np.arange(2))

    def centred(self, weighed: Weighed) -> Array:
        """``r' Q r`` on (component, option), from residuals weighed under all options."""
        return weighed.squares - weighed.sums**2 / self.mean_precision[self.pair]

    def visit(self, coefficients: Array, weighed: Weighed, tries: Array) -> Visit:
        """Gather the quadratics of these (component, try) positions among the options."""
        tried = (np.arange(len(tries))[:, None], tries)
        pair, sums = self.pair[tried], weighed.sums[tried]
        harmonics, count, _ = self.maps.values.shape
        cross_products = -sums[..., None] * self.column_means[pair]
        for first in range(0, tries.shape[1], TRIES_AT_ONCE):
            some = slice(first, first + TRIES_AT_ONCE)
            solved = weighed.solve(tries[:, some])  # K^-1 r, on (component, try, site)
            with_maps = solved.reshape(-1, harmonics, *solved.shape[1:]) @ self.maps.values.mT
            cross_products[:, some, :count] += with_maps.reshape(*solved.shape[:2], count)
            cross_products[:, some, count:] -= solved[..., self.followed]
        squares = self.centred(weighed)[tried]
        mean = sums / self.mean_precision[pair]
        return Visit(coefficients, tries, pair, squares, cross_products, mean)

    def squares(self, visit: Visit, change: Array) -> Array:
        """`squares` on (component, try), after a (component, column of Z) change."""
        added, products = np.empty(visit.squares.shape), np.empty(self.packed.shape[1])
        harmonics = len(self.maps.values)
        _added(change, visit.cross_products, self.packed, visit.pair, harmonics, products, added)
        return visit.squares + added

    def roots(self, pair: Array, cross_products: Array, change: Array) -> Roots:
        """Each component's `squares` as a function of its followed sites alone.

        It is ``|R u + rotated|^2`` plus a constant, where R is L' and ``L rotated = E' Q r``.
        `pair` and `cross_products` are the visit's, for the covariance that a component has now.
        """
        count = self.maps.values.shape[1]
        gradient = self.site_rows[pair] @ change[..., None] - cross_products[:, count:, None]
        rotated = self._inverse_factors[pair] @ gradient
        entries = self._factors.reshape(len(self._factors), -1)
        weights = np.ones((len(pair), len(self.followed)))
        return Roots(rotated[..., 0], weights, pair, entries, self._spans, np.empty(0, int))

    def normal_equations(
        self, pair: Array, cross_products: Array, change: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Each shape's ``X' Q X`` and ``X' Q (r + E u)``, summed over its harmonics.

        `weights` is on (shape, harmonic); the other arguments are as in `roots`.
        """
        (shapes, harmonics), loadings = weights.shape, self.maps.loadings
        count = len(self._unpack)
        if len(self.followed):
            cross_products = cross_products - (change[:, None, count:] @ self.site_rows[pair])[:, 0]
        cross_products = cross_products[:, :count].reshape(shapes, harmonics, count)
        packed = self.packed[pair.reshape(shapes, harmonics), : packed_size(count)]
        if loadings is None:
            precision = (weights[:, None] @ packed)[:, 0].take(self._unpack, axis=1)
            return precision, (weights[:, None] @ cross_products)[:, 0]

        # One product with all harmonics' loadings, stacked, also sums over the harmonics.
        stacked = loadings.reshape(harmonics * count, loadings.shape[2])
        half = (weights[..., None] * packed).take(self._unpack, axis=2) @ loadings
        information = (weights[..., None] * cross_products).reshape(shapes, len(stacked)) @ stacked
        return stacked.T @ half.reshape(shapes, *stacked.shape), information


@compiled(reorder=True)
def _added(
    change: Array,
    cross_products: Array,
    packed: Array,
    pair: Array,
    harmonics: int,
    products: Array,
    added: Array,
) -> None:
    """Set `added` to ``c' Z' Q Z c - 2 c' Z' Q r``; `products` is room for the packed ``c c'``."""
    components, tries, columns = cross_products.shape
    shapes = components // harmonics
    for turn in range(components):
        # Harmonic by harmonic, since its shapes share grams that are then still in the cache.
        component, entry = turn % shapes * harmonics + turn // shapes, 0
        for a in range(columns):
            for b in range(a + 1):
                products[entry + b] = 2 * change[component, a] * change[component, b]
            products[entry + a] /= 2
            entry += a + 1
        total, last = 0.0, -1
        for tried in range(tries):
            own = pair[component, tried]
            if own != last:  # a likely covariance is an option several times in a row
                total, last = 0.0, own
                for e in range(len(products)):
                    total += packed[own, e] * products[e]
                for a in range(columns):
                    total -= 2 * change[component, a] * cross_products[component, tried, a]
            added[component, tried] = total
