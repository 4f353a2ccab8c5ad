"""The noise in a network's quantiles that is each station's own, as its years show it."""

import numpy as np

from ....arrays import Array
from ....network import Network
from ....records.replicates import normal_slopes, shift_per_share
from ....records.weather import sharing
from ....spatial.space import Space

# Filled-in values follow the neighbours, and would hide the noise. So it is measured in cells of
# which this part is their own, or else in the fullest quarter.
MOSTLY_MEASURED = 0.8


def _cell_slopes(network: Network) -> Array:
    """How far each (site, period, level) moves per unit of its normal score; zero if empty.

    A cell's own differences between levels are too noisy, so the period's mean curve gives the
    pattern, and the cell only its size.
    """
    centre = np.nanmean(network.q, axis=0)
    relative_spans = np.ptp(network.q, axis=-1) / (np.ptp(centre, axis=-1) + 1e-300)
    return np.nan_to_num(relative_spans)[..., None] * normal_slopes(centre, network.p, axis=-1)


def sampling_noise(network: Network, shapes: Array, cell_scale: Array) -> Array | None:
    """Per shape: the variance of the years' luck that neighbours do not share.

    It is for the typical count, in units of the squared scale. None without any replicates.
    """
    replicates, counts, sizes = network.records.replicates, network.counts, network.sample_sizes
    if replicates is None or counts is None or sizes is None:
        return None
    known = ~np.isnan(replicates[:, :, 0, 0])
    if not known.any():
        return None
    measured_part = np.where(known, counts / sizes, 0)
    known &= measured_part >= min(MOSTLY_MEASURED, np.quantile(measured_part[known], 0.75))
    sites = known.any(axis=1)

    per_share = _cell_slopes(network) * shift_per_share(network.p) / cell_scale[..., None]
    per_share = np.where(known[..., None], per_share, np.nan)[sites].astype(np.float32)
    to_scores = shapes.T.astype(np.float32) * per_share[:, :, None]  # (site, period, shape, level)
    scores = to_scores @ replicates[sites]  # (site, period, shape, group)
    variances = np.nansum(scores**2, axis=(0, 1, 3), dtype=float)
    # Sampling variance goes as one over the number of values.
    at_typical_count = variances / (np.nanmedian(counts) / sizes[known]).sum()
    return at_typical_count * (1 - sharing(scores, Space(network.space.points[sites])).shares)
