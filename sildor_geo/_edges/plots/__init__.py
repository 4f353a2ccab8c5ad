"""The plots that `sildor_geo.plot` makes public."""
