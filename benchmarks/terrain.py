"""Held-out error with and without the terrain covariates, on real and synthetic networks.

python -m benchmarks.terrain
"""

import numpy as np
import xarray as xr
from scipy import ndimage

import sildor_geo as sg

from .common import DATA, network, publish, quiet

ELEVATION_MODELS = {
    "croatia_temp": "elevation_croatia_1km.nc",
    "colorado_tmin": "elevation_conus_4km.nc",
    "rain": "elevation_conus_4km.nc",
}
SITES, SEEDS = 100, range(5)


def errors(data, folds, others=()):
    """The error with elevation alone, and with the terrain covariates too."""
    terrain = [name for name in data if name.startswith("terrain_")]
    return [
        data.sildor.cross_validate(
            folds, covariates=[*others, "elevation", *more], chains=1, draws=200, seed=0
        ).mspe.item()
        for more in ([], terrain)
    ]


def row(name, alone, both):
    print(name, alone, both, flush=True)
    return {
        "Network": name,
        "Elevation alone": f"{alone:#.4g}",
        "With terrain": f"{both:#.4g}",
        "Change": f"{both / alone - 1:+.1%}",
    }


def real_row(name, file):
    return row(name, *errors(network(name).sildor.add_terrain(DATA / "terrain" / file), "fold"))


def unrelated_terrain(data, seed):
    """Random hills and seas under the stations, on which their measurements do not depend."""
    lon, lat = (
        np.arange(v.min() - 1, v.max() + 1, 0.05) for v in (data.lon.values, data.lat.values)
    )
    noise = np.random.default_rng(seed).normal(size=(2, len(lat), len(lon)))
    hills, land = ndimage.gaussian_filter(noise[0], 1.5), ndimage.gaussian_filter(noise[1], 12)
    height = 500 + 200 * hills / hills.std() + 400 * land / land.std()
    return xr.DataArray(height, {"lat": lat, "lon": lon})


def synthetic_row():
    pairs = []
    for seed in SEEDS:
        places = np.random.default_rng(seed).uniform((10, 44), (15, 48), (SITES, 2))
        data = sg.simulate(seed=seed, coordinates=places, crs="EPSG:4326", range=100)
        data = data.sildor.add_terrain(unrelated_terrain(data, seed))
        pairs.append(errors(data, 5, ["z1", "z2"]))
    return row("synthetic", *np.mean(pairs, axis=0))


if __name__ == "__main__":
    quiet()
    publish("terrain", [*(real_row(*case) for case in ELEVATION_MODELS.items()), synthetic_row()])
