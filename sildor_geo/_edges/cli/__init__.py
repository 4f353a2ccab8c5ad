"""The `sildor` command. It parses options and calls the library; it computes nothing itself.

It may import all of the package.
"""

import click

from ..._version import __version__
from .demo import demo
from .effects import effects
from .fitting import fit, validate
from .interpolate import interpolate
from .options import Group
from .predict import predict
from .quantiles import quantiles
from .series import adjust, rank


@click.group(
    cls=Group,
    commands=[quantiles, fit, effects, predict, rank, adjust, interpolate, validate, demo],
)
@click.version_option(__version__, prog_name="sildor")
def main() -> None:
    """Map whole distributions from station measurements.

    \b
    From an agency download to a cube:
      sildor quantiles weekly.csv --field temp=air.nc -o stations.zarr
      sildor fit stations.zarr --covariate temp -o fit.zarr
      sildor predict fit.zarr --region conus.geojson --resolution 25000
          --crs EPSG:5070 --field temp=air.nc -o cube.zarr

    \b
    To try it with nothing downloaded:
      sildor demo out
    """
