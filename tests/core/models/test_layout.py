"""A new constant takes one declaration."""

from dataclasses import dataclass

import numpy as np
import pytest

import sildor_geo as sg
from sildor_geo._core.models.componentwise.layout import Layout
from sildor_geo._core.models.componentwise.layout.measurement import Measurement
from sildor_geo._core.models.componentwise.layout.part import constant
from sildor_geo._core.models.componentwise.model import RECORDED_DIMS


@dataclass(frozen=True)
class WithAgeing(Measurement):
    ageing: np.ndarray = constant("site", "curve_shape", default=0.5)


def test_a_declared_constant_is_stored_and_older_fits_get_its_default(
    default_fit, network, quick_fit, monkeypatch, tmp_path
):
    expected = default_fit.sildor.predict()
    module = "sildor_geo._core.models.componentwise.layout.layout"
    monkeypatch.setattr(f"{module}.Measurement", WithAgeing)
    monkeypatch.setitem(Layout.__annotations__, "measurement", WithAgeing)
    # The class computes this when it is defined.
    monkeypatch.setattr(sg.Componentwise, "dims", RECORDED_DIMS | Layout.dims())

    quick_fit(network).sildor.to_zarr(tmp_path / "new.zarr")
    ageing = sg.open_fit(tmp_path / "new.zarr").constant_data.sildor_ageing
    assert (ageing.dims, ageing.mean()) == (("site", "curve_shape"), 0.5)
    assert "sildor_ageing" not in default_fit.constant_data
    assert default_fit.sildor.predict().equals(expected)


def test_a_fit_that_lacks_an_essential_constant_says_which(default_fit):
    broken = default_fit.copy()
    broken["constant_data"] = broken.constant_data.to_dataset().drop_vars("sildor_misfit_sd")
    with pytest.raises(ValueError, match="lacks its constant 'misfit_sd'"):
        broken.sildor.predict()
