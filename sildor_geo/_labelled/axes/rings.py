"""Mend polygons that a projection to longitude and latitude has torn at 180 degrees."""

import numpy as np
import shapely
from shapely.affinity import translate

GLOBE = shapely.box(-180, -90, 180, 90)


def _inside(ring: shapely.LinearRing) -> shapely.Geometry:
    """What a ring of short steps encloses, between -180 and 180 degrees."""
    lon, lat = shapely.get_coordinates(ring).T
    lon = np.unwrap(lon, period=360)
    if abs(lon[-1] - lon[0]) > 180:
        # It goes once round the globe, and so holds the nearer pole.
        pole = 90 if lat.mean() > 0 else -90
        lon, lat = np.r_[lon, lon[-1], lon[0]], np.r_[lat, pole, pole]
    whole = shapely.Polygon(np.column_stack([lon, lat])).buffer(0)
    return shapely.union_all([translate(whole, turn) & GLOBE for turn in (-360, 0, 360)])


def mended(shape: shapely.Geometry | None) -> shapely.Geometry | None:
    """In one piece, which runs on past 180 degrees if need be. An untorn shape stays as it is."""
    if shape is None or shape.geom_type not in ("Polygon", "MultiPolygon"):
        return shape
    polygons = shapely.get_parts(shape)
    steps = [np.diff(shapely.get_coordinates(ring)[:, 0]) for ring in shapely.get_rings(polygons)]
    if not any((np.abs(own) > 180).any() for own in steps):
        return shape
    filled = [
        _inside(polygon.exterior) - shapely.union_all([_inside(hole) for hole in polygon.interiors])
        for polygon in polygons
    ]
    pieces = [own for own in shapely.get_parts(shapely.get_parts(filled)) if own.area]
    pieces.sort(key=lambda piece: piece.bounds[0])
    west, _, east, _ = shapely.bounds(pieces).T
    # The widest gap in longitude goes to the outside; the first is that across 180 degrees.
    gaps = west - np.r_[east.max() - 360, np.maximum.accumulate(east)[:-1]]
    first = int(gaps.argmax())
    return shapely.union_all([*pieces[first:], *(translate(own, 360) for own in pieces[:first])])
