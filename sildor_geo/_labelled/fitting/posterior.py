"""A fit as the core sees it, and its translation to and from a DataTree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._core.ensemble import Ensemble
from ..._core.protocol import Posterior, Stored
from ..._version import __version__
from ..inputs.records.carried import for_storage
from ..provenance import FORMAT_VERSION, carried, check_format
from .companions import CURVES, PARTS, FitPart, Samples
from .migration import RETIRED, upgrade, upgraded_settings
from .screening import set_aside
from .setup import Setup

# Keeps a model's constants apart from the user's covariates in `constant_data`.
PREFIX = "sildor_"
# Marks a covariate that has the name of one of their dimensions, such as "slope".
ESCAPE = PREFIX + "named_"
SAMPLE_DIMS = ("chain", "draw")


@dataclass(frozen=True)
class Fitted:
    """A setup with the samples of its curve model, and those of any companions."""

    setup: Setup
    parts: dict[FitPart, Samples]
    attrs: dict[str, Any]

    @property
    def draws(self) -> dict[str, Array]:
        """The curve model's draws, on (chain, draw, ...)."""
        return self.parts[CURVES].draws

    def posterior(self, part: FitPart = CURVES) -> Posterior:
        """A part's arrays, with chains joined."""
        return self.parts[part].joined()

    def stored(self, count: int | None = None) -> Stored:
        """The curve model's arrays, with `count` evenly spaced draws or all."""
        return self.posterior().stored(None if count is None else Ensemble(count, count))

    def with_part(self, part: FitPart, samples: Samples) -> "Fitted":
        """The same fit with one more companion."""
        return replace(self, parts=self.parts | {part: samples})

    @classmethod
    def sampled(
        cls, setup: Setup, parts: dict[FitPart, Samples], sampling: dict[str, int]
    ) -> "Fitted":
        """Describe a fit that has just been sampled."""
        attrs = carried(setup.data.attrs, f"fit {type(setup.model).__name__}")
        attrs |= {
            "sildor_format_version": FORMAT_VERSION,
            "sildor_settings": setup.settings(sampling),
            "sildor_transform": setup.transform or "none",
        }
        return cls(setup, parts, attrs)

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

        constants, drawn = {}, {}
        for part, samples in self.parts.items():
            dims = part.dims(model)
            for name, values in samples.constants.items():
                constants[PREFIX + part.prefix + name] = (dims[name], values)
            for name, values in samples.draws.items():
                drawn[part.prefix + name] = (SAMPLE_DIMS + dims[name], values)

        def group(arrays: dict[str, tuple[tuple[str, ...], Array]]) -> xr.Dataset:
            variables = {
                name: xr.Variable(_named(dims, setup), _reorder(values, dims, back))
                for name, (dims, values) in arrays.items()
            }
            sizes = {d: n for variable in variables.values() for d, n in variable.sizes.items()}
            return xr.Dataset(variables, {d: labels.get(d, np.arange(n)) for d, n in sizes.items()})

        statistics = group({name: drawn.pop(name) for name in model.statistics})
        posterior = group(drawn)
        posterior["beta"].attrs = {"long_name": "effects before projection"}
        if "range" in posterior and setup.crs is not None:
            posterior["range"].attrs = {"units": "km"}
        given, learned = (
            for_storage(setup.data, set_aside(setup.data)).drop_vars("q"),
            group(constants),
        )
        escaped = {name: f"{ESCAPE}{name}" for name in given.data_vars if name in learned.dims}
        constant = given.rename_vars(escaped)
        # As a whole, since aligning the variables one by one is slow.
        constant.update(learned)
        groups = {
            "posterior": posterior,
            "sample_stats": statistics.assign_coords({dim: labels[dim] for dim in SAMPLE_DIMS}),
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
        names = {str(name).removeprefix(ESCAPE): name for name in constant.data_vars}
        given = {n: constant.variables[own] for n, own in names.items() if not n.startswith(PREFIX)}
        data = fit["observed_data"].to_dataset().assign(given)
        labelled = [dim for dim in data.dims if dim in constant.coords and dim not in data.coords]
        data = data.assign_coords({dim: constant[dim].variable for dim in labelled})
        setup = Setup.restore(data, upgraded_settings(fit.attrs["sildor_settings"]))

        drawn = {**fit["posterior"].variables, **fit["sample_stats"].variables}

        def read(group: Mapping, part: FitPart, prefix: str, lead: tuple[str, ...]) -> dict:
            found = {}
            for name, dims in (part.dims(setup.model) | RETIRED.get(part, {})).items():
                if (stored_name := prefix + part.prefix + name) in group:
                    values = group[stored_name].transpose(*_named(lead + dims, setup)).values
                    found[name] = _reorder(values, lead + dims, setup.orders)
            return found

        parts: dict[FitPart, Samples] = {}
        for part in PARTS:
            samples = Samples(
                read(constant.variables, part, PREFIX, ()), read(drawn, part, "", SAMPLE_DIMS)
            )
            if any(samples):
                parts[part] = samples
        upgrade(setup, parts)
        return cls(setup, parts, {str(k): v for k, v in fit.attrs.items()})


def _named(dims: tuple[str, ...], setup: Setup) -> list[str]:
    """The core's dimensions, with the data's own name for the period."""
    return [setup.period if dim == "period" else dim for dim in dims]


def _reorder(values: Array, dims: tuple[str, ...], orders: dict[str, Array]) -> Array:
    for axis, dim in enumerate(dims):
        if dim in orders:
            values = np.take(values, orders[dim], axis=axis)
    return values
