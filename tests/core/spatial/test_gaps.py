import numpy as np

from sildor_geo._core.spatial.gaps import fill_by_anomalies


def test_empty_cells_keep_their_height_and_follow_the_season():
    rng = np.random.default_rng(0)
    points, height = rng.uniform(size=(200, 2)), rng.uniform(size=(200, 1))
    z = np.stack([height + np.zeros(12), np.cos(np.arange(12) * np.pi / 6) - 5 * height], axis=-1)
    observed = rng.random((200, 12)) > 0.2
    filled = fill_by_anomalies(np.where(observed[..., None], z, np.nan), observed, points)
    np.testing.assert_array_equal(filled[observed], z[observed])
    np.testing.assert_allclose(filled[..., 0], z[..., 0], atol=1e-12)
    np.testing.assert_allclose(filled[..., 1], z[..., 1], atol=0.03)
