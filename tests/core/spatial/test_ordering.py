import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sildor_geo._core.spatial.space import coarse_to_fine


@pytest.mark.parametrize("kind", ["scattered", "lattice", "repeated"])
def test_each_site_in_the_order_is_the_farthest_from_those_before_it(kind):
    points = np.random.default_rng(0).uniform(size=(120, 3))
    if kind == "lattice":
        points = np.indices((12, 10)).reshape(2, -1).T.astype(float)
    elif kind == "repeated":
        points[60:] = points[:60]
    order = list(coarse_to_fine(points))
    assert sorted(order) == list(range(120))
    distances = cdist(points[order], points[order])
    for i in range(1, 120):
        gaps = distances[i:, :i].min(axis=1)
        assert gaps[0] == pytest.approx(gaps.max())
