"""Draw the README's figure from Croatia's stations and its elevation model.

python -m benchmarks.figure
"""

import geopandas
import xarray as xr
from matplotlib.figure import Figure

import sildor_geo as sg

from .common import DATA, ROOT, network, quiet

CREDIT = (
    "Daily mean temperature in 2008: Croatian Meteorological and Hydrological Service, "
    "through Hengl et al. (2012). Elevation: Sekulic et al. (2020)."
)


def land(data):
    """Cells near the stations, and no higher than they are."""
    near = geopandas.GeoSeries.from_xy(data.lon, data.lat, crs=4326).to_crs(32633).buffer(35_000)
    dem = xr.load_dataarray(DATA / "terrain" / "elevation_croatia_1km.nc")
    grid = sg.make_grid(near, 1500, near.crs).sildor.add_covariates(elevation=dem).compute()
    known = (grid.elevation > 1) & (grid.elevation <= data.elevation.max())
    return grid.assign(mask=grid.mask & known)


def main():
    quiet()
    data = network("croatia_temp")
    data.q.attrs = {"units": "degC", "long_name": "daily mean"}
    fit, grid = data.sildor.fit(["elevation"], seed=0), land(data)
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    frost, heat, lapse = figure.subplots(1, 3, width_ratios=[1.2, 1.2, 1])
    fit.sildor.exceedance(0, grid, below=True, periods=12).sildor.plot.exceedance(ax=[frost])
    fit.sildor.predict(grid, p=0.95, periods=7).sildor.plot.cube(stations=data, ax=[heat])
    effects = fit.sildor.effects(by_period=True).sel(term="elevation", p=0.5)
    rate = 1000 * effects / (data.elevation.max() - data.elevation.min())
    lapse.fill_between(rate.month, rate.lower, rate.upper, alpha=0.25, linewidth=0)
    lapse.plot(rate.month, rate.estimate)
    lapse.set(ylabel="°C per km, with its 95% band", xticks=range(1, 13))
    lapse.set_xticklabels("JFMAMJJASOND")
    lapse.yaxis.set(ticks_position="right", label_position="right")
    lapse.spines[["top", "left"]].set_visible(False)
    frost.get_legend().set_loc("lower left")
    for panel in (frost, heat):
        panel.set_axis_off()
    frost.set_title("A December day below 0 °C")
    heat.set_title("A hot July day")
    lapse.set_title("The lapse rate of a typical day")
    figure.suptitle(CREDIT, fontsize=8, color="0.35")
    figure.savefig(ROOT / "docs" / "croatia.png", dpi=100)


if __name__ == "__main__":
    main()
