"""Find the single measurements that the network cannot believe, and pull them in."""

import numpy as np
import xarray as xr

from ...._core.curves.empirical import Extremes
from ...._core.screening.values import believable
from ...._core.spatial.space import others_near
from ...inputs import extremes
from ...inputs.records import years

# An extreme is weather if one of so many nearest stations went this part as far.
SHARING, SHARED_PART = 5, 0.4


def measured_ends(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each (site, period)'s least and greatest measurement, as far as they are known."""
    q, known = data["q"].values, extremes.rescaled(data)
    if known is None:
        return q[..., 0], q[..., -1]
    return q[..., 0] - np.nan_to_num(known.excess_min), q[..., -1] + np.nan_to_num(known.excess_max)


def believable_limits(data: xr.Dataset, sound: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value that the `sound` sites make believable."""
    minima, maxima = (own[sound] for own in measured_ends(data))
    q = data["q"].values[sound]
    middle, span = np.nanmedian(q), np.median(np.nanmean(q[..., -1] - q[..., 0], axis=1))
    lowest, highest = np.nanmin(minima, axis=1), np.nanmax(maxima, axis=1)
    return believable(lowest, highest, np.nanmedian(q, axis=(1, 2)), middle, span)


def with_shared_extremes(
    data: xr.Dataset, limits: tuple[float, float], sound: np.ndarray, points: np.ndarray
) -> tuple[float, float]:
    """The limits widened to any extreme that a near station shared, in one period of one year.

    Equal values do not vouch for each other, being a code; nor do whole periods, being a unit.
    """
    q, factors, (low, high) = data["q"].values, extremes.unit_factors(data), limits
    middle, medians = np.nanmedian(q[sound]), np.median(q, axis=-1, keepdims=True)
    usable = sound[:, None, None] & (low <= medians) & (medians <= high)
    near, widened = others_near(points, SHARING)[1], []
    for side, (sign, limit) in enumerate([(-1, low), (1, high)]):
        # On (site, period, year): how far each year's extreme lies from the network's middle.
        reach = sign * (measured_ends(data)[side][..., None] - middle)
        if factors is not None and years.EXCESSES[side] in data:
            excess = factors[..., None] * data[years.EXCESSES[side]].values
            reach = sign * (q[..., [-side]] - middle) + excess
        reach, farthest = np.where(usable, reach, np.nan), sign * (limit - middle)
        for site, period, year in np.argwhere(reach > farthest):
            own, others = reach[site, period, year], reach[near[site], period, year]
            if ((others > SHARED_PART * own) & ~np.isclose(others, own, rtol=1e-5)).any():
                farthest = max(farthest, 1.001 * own)
        widened.append(float(middle + sign * farthest))
    return widened[0], widened[1]


def without_wild_values(data: xr.Dataset) -> np.ndarray:
    """The curves by which stations are judged: one wild value or period must not condemn one."""
    q, limits = data["q"].values, believable_limits(data, np.ones(data.sizes["site"], bool))
    middles = np.median(q, axis=-1, keepdims=True)
    wild = (middles < limits[0]) | (middles > limits[1])  # (site, period, 1)
    few = 2 * wild.sum(axis=1, keepdims=True) < (~np.isnan(middles)).sum(axis=1, keepdims=True)
    # A period keeps its wild cells if it has no others.
    few = few & (~wild & ~np.isnan(middles)).any(axis=0)
    return np.where(wild, np.where(few, np.nan, q), pulled_in(data, limits)["q"].values)


def pulled_in(data: xr.Dataset, limits: tuple[float, float]) -> xr.Dataset:
    """With each wild value lowered to the next that its cell is known to hold, or raised to it."""
    (low, high), (minima, maxima), q = limits, measured_ends(data), data["q"].values
    if not ((minima < low) | (maxima > high)).any():
        return data
    known = extremes.rescaled(data)

    def ceiling(q: np.ndarray, known: Extremes | None, limit: float) -> np.ndarray:
        beyond = () if known is None else (known.excess_max, known.excess_max2, known.excess_max4)
        values = np.concatenate([q, *(q[..., -1:] + own[..., None] for own in beyond)], axis=-1)
        if known is not None:
            # A quantile above the second largest value is partly the largest.
            second = (q[..., -1] + known.excess_max2)[..., None]
            spoiled = ((q[..., -1] + known.excess_max)[..., None] > limit) & (values > second)
            values = np.where(spoiled, np.inf, values)
        return np.max(values, axis=-1, where=values <= limit, initial=-np.inf)

    top = ceiling(q, known, high)
    bottom = -ceiling(-q[..., ::-1], known and known.mirrored(), -low)
    top, bottom = (
        np.where(maxima > high, top.clip(low), np.inf),
        np.where(minima < low, bottom.clip(None, high), -np.inf),
    )
    pulled = q.clip(bottom[..., None], np.maximum(top, bottom)[..., None])
    changed = {"q": data["q"].copy(data=pulled)}
    if known is not None:
        for name, excess in known._asdict().items():
            if name.startswith("excess") and name in data:
                sign, end = (1, -1) if "max" in name or "high" in name else (-1, 0)
                value = (q[..., end] + sign * excess).clip(bottom, np.maximum(top, bottom))
                changed[name] = data[name].copy(data=sign * (value - pulled[..., end]))
        changed[extremes.SPAN] = data[extremes.SPAN].copy(data=np.ptp(pulled, axis=-1))
    if extremes.MEAN in data:
        changed[extremes.MEAN] = data[extremes.MEAN].where((minima >= low) & (maxima <= high))
    return data.assign(changed)
