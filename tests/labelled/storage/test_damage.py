import numpy as np
import pytest

import sildor_geo as sg

pytestmark = pytest.mark.filterwarnings("ignore::sildor_geo.SildorWarning")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_fit_that_lost_part_of_a_chunk_is_the_same_or_refused(tmp_path, zarr_format):
    fit, store = sg.simulate(seed=0).sildor.fit(["z1"], "dor", seed=0), tmp_path / "fit.zarr"
    fit.sildor.to_zarr(store, zarr_format=zarr_format)
    assert sg.open_fit(store).identical(fit)
    chunks = sorted(file for file in store.rglob("[0-9]*") if file.is_file())
    refused = 0
    for index, chunk in enumerate(np.random.default_rng(0).permutation(chunks)[:8]):
        content = chunk.read_bytes()
        chunk.unlink() if index % 2 else chunk.write_bytes(content[: len(content) // 2])
        try:
            assert sg.open_fit(store).identical(fit)
        except ValueError as error:
            assert "is damaged" in str(error)
            refused += 1
        chunk.write_bytes(content)
    assert refused >= 6


def test_a_lost_chunk_of_whole_numbers_is_named(tmp_path):
    fit = sg.simulate(seed=0).sildor.fit(model="dor", seed=0)
    fit.sildor.to_zarr(tmp_path / "fit.zarr")
    (tmp_path / "fit.zarr/posterior/draw/0").unlink()
    with pytest.raises(ValueError, match=r"damaged.*draw"):
        sg.open_fit(tmp_path / "fit.zarr")
