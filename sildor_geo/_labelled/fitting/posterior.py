"""A fit as the core sees it, and its translation to and from a DataTree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._core.protocol import Model, Posterior, Stored
from ..._version import __version__
from ..provenance import FORMAT_VERSION, carried, check_format
from .migration import upgrade_arrays, upgrade_settings
from .setup import Setup

# Keeps a model's constants apart from the user's covariates in `constant_data`.
PREFIX = "sildor_"
# These start the names of a fit's further parts: the model of the shares at the bounds, and tails.
MASS, TAIL = "mass_", "tail_"
_TAIL_DIMS = {"scale": ("period", "side")} | dict.fromkeys(
    ("shape", "own", "common", "support"), ("side",)
)


def _dims(model: Model) -> dict[str, tuple[str, ...]]:
    """The dimensions of every array that a fit may hold."""
    shared = ("site", "period", "term")
    masses = {
        MASS + name: tuple(dim if dim in shared else MASS + dim for dim in dims)
        for name, dims in model.dims.items()
    }
    return model.dims | masses | {TAIL + name: dims for name, dims in _TAIL_DIMS.items()}


def _part(arrays: dict[str, Array], part: str) -> dict[str, Array]:
    if part:
        return {name.removeprefix(part): a for name, a in arrays.items() if name.startswith(part)}
    return {name: values for name, values in arrays.items() if not name.startswith((MASS, TAIL))}


@dataclass(frozen=True)
class Fitted:
    """A setup with its constants, and its draws on (chain, draw, ...), in the core's order."""

    setup: Setup
    constants: dict[str, Array]
    draws: dict[str, Array]
    attrs: dict[str, Any]

    def posterior(self, part: str = "") -> Posterior:
        """A part's arrays, with chains joined."""
        joined = {name: a.reshape(-1, *a.shape[2:]) for name, a in _part(self.draws, part).items()}
        return Posterior(_part(self.constants, part), joined)

    def stored(self, count: int | None = None) -> Stored:
        """The main model's arrays, with `count` evenly spaced draws or all."""
        return self.posterior().stored(count)

    @classmethod
    def sampled(
        cls,
        setup: Setup,
        constants: dict[str, Array],
        draws: dict[str, Array],
        sampling: dict[str, int],
    ) -> "Fitted":
        """Describe a fit that has just been sampled."""
        attrs = carried(setup.data.attrs, f"fit {type(setup.model).__name__}")
        attrs |= {
            "sildor_format_version": FORMAT_VERSION,
            "sildor_settings": setup.settings(sampling),
        }
        return cls(setup, constants, draws, attrs)

    def to_tree(self) -> xr.DataTree:
        """The fit in the ArviZ schema."""
        setup, model = self.setup, self.setup.model
        chains, draws = self.draws["beta"].shape[:2]
        labels: dict[Any, Any] = {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "term": setup.terms,
            "side": ["lower", "upper"],
        }
        labels |= {dim: setup.data[dim].variable for dim in ("site", setup.period, "p")}
        back = {dim: np.argsort(order) for dim, order in setup.orders.items()}

        def group(arrays: dict[str, Array], lead: tuple[str, ...], prefix: str = "") -> xr.Dataset:
            variables = {}
            for name, values in arrays.items():
                dims = lead + _dims(model)[name]
                named = [setup.period if dim == "period" else dim for dim in dims]
                variables[prefix + name] = xr.Variable(named, _reorder(values, dims, back))
            data = xr.Dataset(variables)
            return data.assign_coords(
                {d: labels.get(d, np.arange(n)) for d, n in data.sizes.items()}
            )

        lead = ("chain", "draw")
        posterior = group({n: a for n, a in self.draws.items() if n not in model.statistics}, lead)
        posterior["beta"].attrs = {"long_name": "effects before projection"}
        if "range" in posterior and setup.crs is not None:
            posterior["range"].attrs = {"units": "km"}
        statistics = group({name: self.draws[name] for name in model.statistics}, lead)
        constant = setup.data.drop_vars("q").assign(group(self.constants, (), PREFIX).data_vars)
        groups = {
            "posterior": posterior,
            "sample_stats": statistics.assign_coords({dim: labels[dim] for dim in lead}),
            "observed_data": setup.data[["q"]],
            "constant_data": constant,
        }
        library = {"inference_library": "sildor-geo", "inference_library_version": __version__}
        groups = {
            name: g.drop_attrs(deep=False).assign_attrs(library) for name, g in groups.items()
        }
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=self.attrs), **groups})

    @classmethod
    def of(cls, fit: xr.DataTree) -> "Fitted":
        """Read a DataTree that `fit` returned or `open_fit` opened."""
        if not isinstance(fit, xr.DataTree) or "sildor_settings" not in fit.attrs:
            raise TypeError(
                "Expected a fit from ds.sildor.fit() or sg.open_fit(), not this "
                f"{type(fit).__name__}."
            )
        check_format(fit.attrs, "This fit")
        constant = fit["constant_data"].to_dataset()
        own = [str(name) for name in constant.data_vars if str(name).startswith(PREFIX)]
        data = fit["observed_data"].to_dataset()
        data = data.assign({n: v.variable for n, v in constant.data_vars.items() if n not in own})
        setup = Setup.restore(data, upgrade_settings(fit.attrs["sildor_settings"]))

        def arrays(group: xr.Dataset, lead: tuple[str, ...], prefix: str = "") -> dict[str, Array]:
            found = {}
            for name, dims in _dims(setup.model).items():
                if prefix + name in group:
                    named = [setup.period if dim == "period" else dim for dim in lead + dims]
                    values = group[prefix + name].transpose(*named).values
                    found[name] = _reorder(values, lead + dims, setup.orders)
            return found

        draws = arrays(fit["posterior"].to_dataset(), ("chain", "draw"))
        draws |= arrays(fit["sample_stats"].to_dataset(), ("chain", "draw"))
        constants = arrays(constant, (), PREFIX)
        upgrade_arrays(constants, draws)
        return cls(setup, constants, draws, {str(k): v for k, v in fit.attrs.items()})


def _reorder(values: Array, dims: tuple[str, ...], orders: dict[str, Array]) -> Array:
    for axis, dim in enumerate(dims):
        if dim in orders:
            values = np.take(values, orders[dim], axis=axis)
    return values
