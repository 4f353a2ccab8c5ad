"""What a fit is of: the data, the model, and the coding between them and the core."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from ..._core.compute.runtime import single_threaded
from ..._core.curves.empirical import Extremes
from ..._core.curves.masses import PERCENT, bound_shares, shares_at
from ..._core.curves.order_statistics import SmallCells
from ..._core.distribution import Distribution, Mass, Scale
from ..._core.models import CLASSES
from ..._core.network import Network, Records
from ..._core.protocol import Model
from ..._core.spatial.gaps import fill_by_anomalies
from ..._core.spatial.space import Space
from ..._core.tails import from_levels
from ..axes import geometry, periods
from ..inputs.extremes import MEAN, measured, rescaled
from ..inputs.records.reference import COMPLETED, DRIFT, IMPUTED
from ..inputs.records.years import REPLICATES
from ..messages import listing
from ..waiting import stage
from . import screening
from .choices import (
    Bounds,
    as_model,
    check_bounds,
    check_period_name,
    check_size,
    limits_for,
    refuse_flexible,
)
from .design import Covariate, Design, check_rank
from .stations import MIN_SITES, cell_values, counts_of, period_of
from .terms import Covariates, Term, flexible_terms, slope_names, split_names, with_parts
from .transforms import TRANSFORMS, best, left_out_errors, possible

# The least gap beside a mass, in standard deviations of the quantiles.
LEAST_GAP = 1e-4


@dataclass(frozen=True)
class Setup:
    """Standard station data, with everything that was chosen or learned before sampling."""

    data: xr.Dataset
    model: Model
    design: Design
    transform: str | None
    bounds: Bounds

    @classmethod
    def learn(
        cls,
        data: xr.Dataset,
        covariates: Covariates,
        model: str | Model = "componentwise",
        transform: str | None = None,
        bounds: Any = None,
        covariate_bounds: Mapping[str, Any] | None = None,
    ) -> "Setup":
        """Check the choices against standard data, and learn the covariates' coding."""
        if isinstance(transform, str) and transform == "auto":
            plain = cls.learn(data, covariates, model, None, bounds, covariate_bounds)
            transform = best(errors) if len(errors := plain.left_out_errors()) else None
            if transform is None:
                return plain
        chosen, q = as_model(model), data["q"].values
        check_size(chosen, *q.shape[:2])
        limits = limits_for(q, transform, bounds)
        names, terms = slope_names(covariates), flexible_terms(covariates)
        data = with_parts(data, split_names(covariates))
        check_period_name(chosen, period_of(data))
        if not chosen.flexible:
            refuse_flexible(chosen, terms, [name for name in names if "p" in data[name].dims])
        given = {} if covariate_bounds is None else covariate_bounds
        if not isinstance(given, Mapping) or set(given) - set(names):
            raise ValueError(
                f"covariate_bounds must map names among {listing(names)} to (low, high), "
                f"not {covariate_bounds!r}."
            )
        if chosen.robust:
            points = cls(data, chosen, Design(()), transform, limits).points
            with stage("screening the stations"):
                data = screening.screened(data, names, points, TRANSFORMS[transform])
        seen, trusted = ~np.isnan(q[..., 0]), screening.trusted(data, names)
        values = [cell_values(trusted, name)[seen] for name in names]
        coding = (
            Covariate.learn(data[n], v, given.get(n)) for n, v in zip(names, values, strict=True)
        )
        splits = (
            Covariate.learn(data[n], cell_values(data, n)[seen], None)
            for n in split_names(covariates)
        )
        setup = cls(data, chosen, Design(tuple(coding), (), tuple(splits)), transform, limits)
        design = setup.design.with_terms(terms, values, setup.points[setup.orders["site"]])
        setup = cls(data, chosen, design, transform, limits)
        network = setup.network
        check_rank(network, setup.terms[1:], chosen.period_means)
        places = len(np.unique(network.space.points.round(9), axis=0))
        if len(q) < MIN_SITES or (chosen.spatial and places < 3):
            raise ValueError(
                f"Too few stations: {len(q)} at {places} distinct positions. A fit needs "
                f"{MIN_SITES}, and a spatial one 3 positions."
            )
        return setup

    def left_out_errors(self) -> dict[str | None, np.ndarray]:
        """Those of each transform that the data allow; nothing if there is no choice."""
        allowed = possible(self.data["q"].values)
        places = len(np.unique(self.points.round(9), axis=0))
        if len(allowed) < 2 or places < 3:
            return {}
        return left_out_errors(self.network, self.quantiles, allowed, self.bounds)

    @property
    def period(self) -> str:
        """The name of the period dimension."""
        return period_of(self.data)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The coding of each covariate."""
        return self.design.covariates

    @property
    def scale(self) -> Scale:
        """The way from the model's scale back to the measurements'."""
        return Scale(self.transform, self.bounds)

    @property
    def terms(self) -> list[str]:
        """The names of the effects."""
        return ["intercept", *(term for covariate in self.covariates for term in covariate.terms)]

    @cached_property
    def trusted(self) -> xr.Dataset:
        """The data without what looks broken; see `screening`."""
        return screening.trusted(self.data, list(self.design.names))

    @cached_property
    def crs(self) -> pyproj.CRS | None:
        """The stations' CRS, or None for abstract coordinates."""
        return geometry.declared_crs(self.data.drop_attrs(deep=False))

    @cached_property
    def points(self) -> np.ndarray:
        """The stations' positions for the core, in the data's order."""
        x, y = (self.data[name].values for name in geometry.axis_names(self.crs))
        return geometry.to_points(x, y, self.crs)

    @cached_property
    def orders(self) -> dict[str, np.ndarray]:
        """The core's order of sites and periods, which depends on neither ids nor row order."""
        twins = np.nan_to_num(self.data["q"].values).sum(axis=(1, 2))
        return {
            "site": np.lexsort([twins, *self.points.T]),
            "period": periods.time_axis(self.data[self.period])[0],
        }

    @cached_property
    def network(self) -> Network:
        """The training data for the core."""
        q, cells = self.trusted["q"].values, np.ix_(self.orders["site"], self.orders["period"])
        values = [
            cell_values(self.trusted, name)[cells].swapaxes(0, 1) for name in self.design.names
        ]
        points, seen = self.points[self.orders["site"]], ~np.isnan(q[..., 0][cells])
        z = self.design.slopes(values, seen.T.shape)

        def filled(columns: np.ndarray) -> np.ndarray:
            return fill_by_anomalies(columns.swapaxes(0, 1), seen, points)

        blocks = list(self.design.flexible(values, z, points))
        given = [own.swapaxes(0, 1)[~seen] for own in (z, *(block.columns for block in blocks))]
        _, time, cyclic = periods.time_axis(self.data[self.period])
        return Network(
            q=np.ascontiguousarray(TRANSFORMS[self.transform](q[cells])),
            z=filled(z),
            groups=self.design.groups,
            p=np.array(self.data["p"].values),
            time=time,
            cyclic=cyclic,
            space=Space(points, in_km=self.crs is not None),
            counts=None if self._counts is None else self._counts[cells],
            flexible=tuple(block._replace(columns=filled(block.columns)) for block in blocks),
            given_in_empty=np.concatenate(given, axis=-1),
            records=self._records(seen),
        )

    def _records(self, seen: np.ndarray) -> Records:
        """What the data say of their years, in the cells that are `seen`."""

        def found(name: str) -> np.ndarray | None:
            if name not in self.data:
                return None
            values = self.in_order(self.data[name].values)
            values = values.astype(np.result_type(values, np.float32), copy=False)
            values[~seen] = np.nan
            return values

        aside = self.in_order(screening.set_aside(self.data))
        records = Records(found(REPLICATES), found(COMPLETED), found(DRIFT), found(IMPUTED))
        return records._replace(set_aside=aside) if aside.any() else records

    def in_order(self, values: np.ndarray) -> np.ndarray:
        """The data's (site, period, ...) values in the core's order."""
        return values[np.ix_(self.orders["site"], self.orders["period"])]

    @cached_property
    def quantiles(self) -> np.ndarray:
        """The network's quantiles on the scale of the measurements."""
        return self.in_order(self.trusted["q"].values)

    @cached_property
    def extremes(self) -> Extremes | None:
        """What lies beyond them, if the data kept that."""
        found = rescaled(self.trusted)
        return found and Extremes(*map(self.in_order, found))

    @cached_property
    def means(self) -> np.ndarray | None:
        """Each cell's mean measurement, if the data kept that; NaN where a fit need not match it.

        That is in a cell which is not trusted, or which has values beyond the bounds.
        """
        found, known, q = measured(self.trusted, MEAN), self.extremes, self.quantiles
        if found is None or known is None:
            return None
        low, high = self.scale.limits
        beyond = np.maximum(
            low - q[..., 0] + known.excess_min, q[..., -1] + known.excess_max - high
        )
        usable = self.network.trusted & (beyond <= self.least_gap)
        return np.where(usable, self.in_order(found), np.nan)

    @cached_property
    def shares(self) -> dict[int, np.ndarray]:
        """The network's shares at each bound that has a mass."""
        return bound_shares(self.quantiles, self.network.p, self.extremes, self.bounds)

    @cached_property
    def share_network(self) -> Network:
        """Those shares as curves, with a level per bound, which the same model can fit."""
        shares = PERCENT * np.stack(list(self.shares.values()), axis=-1)
        # A trace of noise, since shares that are all equal would leave nothing to sample.
        shares += np.random.default_rng(0).normal(0, 1e-3, shares.shape)
        levels = np.array([0.25, 0.75])[list(self.shares)]
        return replace(
            self.network,
            q=shares,
            p=levels,
            records=Records(set_aside=self.network.records.set_aside),
        )

    @cached_property
    def pinned(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sites that were set aside altogether, with their curves and shares; see `Surface`."""
        sites = np.flatnonzero(~self.network.trusted.any(axis=1))
        q, known = self.in_order(self.data["q"].values)[sites], rescaled(self.data)
        extremes = known and Extremes(*(self.in_order(own)[sites] for own in known))
        percents = np.empty((*q.shape[:2], len(self.shares)))
        for column, side in enumerate(self.shares) if len(sites) else ():
            percents[..., column] = PERCENT * shares_at(
                side, q, self.network.p, extremes, self.bounds
            )
        return sites, TRANSFORMS[self.transform](q).T, percents.T

    @cached_property
    def least_gap(self) -> float:
        """That of a `Mass`."""
        return LEAST_GAP * float(np.nanstd(self.quantiles))

    @property
    def is_measured(self) -> bool:
        """Whether the curves are known to be the empirical quantiles of so many measurements."""
        return self.extremes is not None and self.network.counts is not None

    @property
    def allows_for_bias(self) -> bool:
        """Whether the model takes their `bias` as an offset."""
        return self.is_measured and self.model.unbiases

    @property
    def bias(self) -> np.ndarray:
        """That of such curves, on the model's scale; zero in a cell that is not trusted."""
        return self.small_cells[1]

    @cached_property
    def small_cells(self) -> tuple[SmallCells, np.ndarray]:
        """What gives that bias, and the bias itself."""
        network = self.network
        assert network.sample_sizes is not None
        sizes = np.where(network.trusted, network.sample_sizes, np.nan)
        with single_threaded():
            return SmallCells.learn(network.q, network.p, sizes)

    def distributions(self, q: np.ndarray, shares: dict[int, np.ndarray]) -> Distribution:
        """Of (site, period, level) quantiles and (site, period) shares, on (period, site, 1).

        Their tails continue the network's mean curve.
        """
        p, body = self.network.p, np.ascontiguousarray(q.T[..., None]).clip(*self.scale.limits)
        tails = (
            from_levels(self.quantiles, p, 1)
            .of_periods(np.zeros(1, int))
            .of_curves(body, p, np.ones(2))
        )
        masses = {side: Mass(own.T[..., None], self.least_gap) for side, own in shares.items()}
        return Distribution(p, body, tails, masses, self.scale)

    def typical(self, chosen: np.ndarray) -> Distribution:
        """Those of the mean curves and shares, in the periods at these positions in the data."""
        periods = np.argsort(self.orders["period"])[chosen]

        def mean(values: np.ndarray) -> np.ndarray:
            return np.nanmean(values[:, periods], axis=0, keepdims=True)

        return self.distributions(
            mean(self.quantiles), {side: mean(own) for side, own in self.shares.items()}
        )

    @cached_property
    def _counts(self) -> np.ndarray | None:
        """The count of each observed cell, with the median where it is unknown."""
        if (counts := counts_of(self.data, {"site", self.period})) is None:
            return None
        seen = ~np.isnan(self.data["q"].values[..., 0])
        known = seen & counts.notnull().values
        if not known.any():
            return None
        filled = np.where(known, counts.values, np.median(counts.values[known]))
        return np.where(seen, filled, np.nan)

    def settings(self, sampling: dict[str, int]) -> str:
        """The choices as one JSON string."""
        model: Any = self.model
        return json.dumps(
            {
                "model": {"name": type(model).__name__, "settings": asdict(model)},
                "covariates": [asdict(covariate) for covariate in self.covariates],
                "terms": [asdict(term) for term in self.design.terms],
                "splits": [asdict(covariate) for covariate in self.design.splits],
                "transform": self.transform,
                "bounds": self.bounds,
                "sampling": sampling,
            }
        )

    @classmethod
    def restore(cls, data: xr.Dataset, settings: Mapping[str, Any]) -> "Setup":
        """From what `settings` wrote, once it has been parsed."""
        model = CLASSES[settings["model"]["name"]](**settings["model"]["settings"])
        design = Design(
            tuple(Covariate(**fields) for fields in settings["covariates"]),
            tuple(Term(**fields) for fields in settings["terms"]),
            tuple(Covariate(**fields) for fields in settings.get("splits", ())),
        )
        bounds = check_bounds(settings["bounds"])
        return cls(data, model, design, settings["transform"], bounds)
