"""The parts of a fit: the model of the curves, and its optional companions.

To add a companion, declare its arrays in a class here and list it in `PARTS`. A fit then stores,
opens and orders those arrays by itself.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ..._core.arrays import Array
from ..._core.network import Network
from ..._core.protocol import Model, Posterior
from .setup import Setup

Dims = dict[str, tuple[str, ...]]


class Samples(NamedTuple):
    """A part's constants, and its draws on (chain, draw, ...), in the core's order."""

    constants: dict[str, Array]
    draws: dict[str, Array]

    def joined(self) -> Posterior:
        """With the chains one after the other."""
        draws = {name: values.reshape(-1, *values.shape[2:]) for name, values in self.draws.items()}
        return Posterior(self.constants, draws)


@dataclass(frozen=True)
class FitPart(ABC):
    """One kind of part. In a stored fit, the names of its arrays start with its `prefix`."""

    prefix: ClassVar[str]

    @abstractmethod
    def dims(self, model: Model) -> Dims:
        """The dimensions of each array that it may hold."""

    def network(self, setup: Setup) -> Network | None:
        """What the model's sampler is run on to make it, if anything."""
        return None


class CurveModel(FitPart):
    """The model of the quantile curves, which every fit has."""

    prefix = ""

    def dims(self, model: Model) -> Dims:
        return model.dims

    def network(self, setup: Setup) -> Network:
        return setup.network


class MassModel(FitPart):
    """The same model again, of the shares of measurements that lie at the bounds."""

    prefix = "mass_"

    def dims(self, model: Model) -> Dims:
        shared = ("site", "period", "term")
        return {
            name: tuple(dim if dim in shared else self.prefix + dim for dim in dims)
            for name, dims in model.dims.items()
        }

    def network(self, setup: Setup) -> Network | None:
        return setup.share_network if setup.shares else None


class GaugeModel(FitPart):
    """The `Gauges`: how the measurements were recorded, and lie between their quantiles."""

    prefix = "gauge_"

    def dims(self, model: Model) -> Dims:
        return {
            "values": ("gauge_step",),
            "boundaries": ("gauge_step", "side"),
            "gaps": ("side",),
            "powers": ("side",),
            "cell_sizes": ("gauge_size",),
            "shapes": ("period", "gauge_node"),
            "spans": ("period",),
            "at_low": (),
        }


class TailModel(FitPart):
    """The `Tails`, which are learned once the curves have been fitted."""

    prefix = "tail_"

    def dims(self, model: Model) -> Dims:
        by_side = dict.fromkeys(("shape", "own", "common", "support"), ("side",))
        return {
            **by_side,
            **dict.fromkeys(("scale", "shape_offset", "field_level"), ("period", "side")),
            **dict.fromkeys(("bend", "site_bend"), ("tail_knot", "side")),
            "field_points": ("tail_anchor", "tail_axis"),
            "field_range": ("side",),
            "field_dual": ("tail_anchor", "period", "side"),
            "field_slopes": ("tail_column", "period", "side"),
        }


class WeatherModel(FitPart):
    """The `Weather` that the stations share, where the data know their years."""

    prefix = "weather_"

    def dims(self, model: Model) -> Dims:
        return {
            "points": ("weather_anchor", "weather_axis"),
            "replicates": ("weather_anchor", "period", "p", "weather_group"),
            "share": ("p",),
            "range": (),
        }


class TrendModel(FitPart):
    """The `Trend` and its `Timeline`, where the data were made with one."""

    prefix = "trend_"

    def dims(self, model: Model) -> Dims:
        component = ("trend_term", "trend_harmonic")
        return {
            "points": ("trend_anchor", "trend_axis"),
            "sites": ("trend_anchor",),
            "time_basis": ("period", "trend_harmonic"),
            "modes": ("trend_group", "trend_anchor", "trend_mode"),
            "record": ("trend_end",),
            "group_x": ("weather_group",),
            **dict.fromkeys(("spread_floor", "dof", "centre", "variance"), ()),
            **dict.fromkeys(("range", "share"), ("trend_group",)),
            **dict.fromkeys(("mean", "mean_variance", "field_variance"), component),
            **dict.fromkeys(("precisions", "dual"), (*component, "trend_mode")),
        }


CURVES, MASSES, TAILS = CurveModel(), MassModel(), TailModel()
GAUGES, WEATHER, TREND = GaugeModel(), WeatherModel(), TrendModel()
PARTS: tuple[FitPart, ...] = (CURVES, MASSES, GAUGES, TAILS, WEATHER, TREND)
