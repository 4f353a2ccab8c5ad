"""Krige a mixture from all sites.

With c a place's correlations to the sites, r the spatial share and y the values::

    mean = r c' K^-1 y
    variance = sill - noise - sill r^2 c' K^-1 c

``r K^-1 y`` does not depend on the place, and is summed over all covariances with one kernel.
``c' K^-1 c`` is a weighted sum of squares in that kernel's eigenbasis, whatever the share.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Targets
from .mixtures import Kriged, Marginals, Mixture
from .spectra import Spectra


class _KernelPart(NamedTuple):
    """What one kernel gives the fields that took it.

    Attributes
    ----------
    fields : (field,)
    dual : (field, site)
        ``r K^-1 y``, which turns correlations to the sites into means.
    rotation : (eigenvector, site)
        Turns those correlations to the kernel's eigenbasis.
    gains : (covariance, eigenvector)
        Turns their squares into the share of variance that the sites explain.
    """

    fields: Array
    dual: Array
    rotation: Array
    gains: Array


class ExactAverager:
    """See `Averager`."""

    def __init__(self, spectra: Spectra, mixture: Mixture) -> None:
        self.spectra, self.mixture, self.total = spectra, mixture, mixture.total
        self.solved = spectra.solve(mixture.covariance, mixture.values)  # (pair, site)
        self.used_kernels = np.unique(spectra.kernel_of(mixture.covariance))
        self.parts = [self._part(kernel) for kernel in self.used_kernels]

        # The variance of a field's signal before any site is seen, and what each covariance has.
        self.prior_variance = self.total @ (mixture.variance - mixture.noise)
        covariances, column = np.unique(mixture.covariance, return_inverse=True)
        self.sills = np.zeros((len(self.prior_variance), len(covariances)))
        np.add.at(self.sills, (mixture.field, column), mixture.variance)

        kernel, share = divmod(mixture.covariance[mixture.leading], spectra.shares.shape[1])
        vectors = spectra.vectors[kernel]
        inverse = (vectors * spectra.precisions[kernel, share]) @ vectors.T
        self.leading_kernel = kernel
        self.leading_weights = spectra.shares[kernel, share] * inverse

    def _part(self, kernel: int) -> _KernelPart:
        spectra, mixture = self.spectra, self.mixture
        pairs = np.flatnonzero(spectra.kernel_of(mixture.covariance) == kernel)
        share_index = mixture.covariance[pairs] % spectra.shares.shape[1]
        fields = np.unique(mixture.field[pairs])
        duals = spectra.shares[kernel, share_index, None] * self.solved[pairs]  # (pair, site)
        used = np.unique(share_index)
        gains = spectra.shares[kernel, used, None] ** 2 * spectra.precisions[kernel, used]
        # Single precision halves the cost of a variance, and is far finer than any band.
        return _KernelPart(
            fields=fields,
            dual=self.total[fields][:, pairs] @ duals,
            rotation=spectra.vectors[kernel].T.astype(np.float32, order="C"),
            gains=gains.astype(np.float32),
        )

    def disagreement(self) -> Array:
        # Judged at left-out sites, whose error is (K^-1 y) / diag K^-1.
        mixture, total = self.mixture, self.total
        diagonals = self.spectra.diagonals(mixture.covariance)
        weighted_errors = self.solved / diagonals  # (pair, site), each times its chance
        mean_square = total @ (weighted_errors**2 / (mixture.chance[:, None] + 1e-300))
        between = mean_square - (total @ weighted_errors) ** 2
        within = total @ (mixture.variance[:, None] / diagonals)
        return np.maximum(between.sum(axis=1), 0) / within.sum(axis=1)

    def at_new(self, targets: Targets) -> Kriged:
        kernels, places = self.spectra.kernels, len(targets.points)
        means = np.zeros((len(self.prior_variance), places))
        work = np.empty((2, len(self.leading_weights), places), np.float32)
        correlations = kernels.between(kernels.sites, kernels.locate(targets), self.used_kernels)
        explained = []  # (covariance, place), kernel by kernel
        for kernel, part, cross in zip(self.used_kernels, self.parts, correlations, strict=True):
            explained.append(_krige_part(part, cross, means, work))
            if kernel == self.leading_kernel:
                weights = cross.T @ self.leading_weights
        variances = self.prior_variance[:, None] - self.sills @ np.concatenate(explained)
        return Kriged(Marginals(means, np.maximum(variances, 0)), weights)

    def at_sites(self, sites: Array) -> Marginals:
        spectra, covariances = self.spectra, self.mixture.covariance
        squared_vectors = spectra.vectors[:, sites].mT ** 2  # (kernel, eigenvector, site)
        diagonals = (spectra.precisions @ squared_vectors).reshape(-1, len(sites))
        return self.mixture.without_noise(
            values=self.mixture.values[:, sites],
            solved=self.solved[:, sites],
            diagonals=diagonals[covariances],
            nuggets=spectra.kernels.nuggets[:, sites][spectra.kernel_of(covariances)],
        )


def _krige_part(part: _KernelPart, cross: Array, means: Array, work: Array) -> Array:
    """Add one kernel's part to the means, and give the shares that its covariances explain.

    `cross` holds the (site, place) correlations, and `work` room for two such arrays.
    """
    single, rotated = work
    means[part.fields] += part.dual @ cross
    single[:] = cross
    single += 1e-12  # what is too small to matter would be slow, as a subnormal number
    np.matmul(part.rotation, single, out=rotated)
    return part.gains @ np.square(rotated, out=rotated)
