import numpy as np
import pytest
from arviz_stats.base import array_stats

import sildor_geo as sg
from benchmarks import calibration, dense, geweke
from sildor_geo._core.compute.runtime import single_threaded

UNIT = {"z1": (0, 1), "z2": (0, 1)}


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_blocked_sampler_has_the_dense_sampler_posterior(gaps, quick_fit):
    data = sg.simulate(9, seed=3, range=0.4, gaps=gaps, noise=0.3, p=np.linspace(0, 1, 7))
    sizes = {"degree": 3, "level_functions": 2, "time_functions": 4}
    priors = {"log_range_prior": (-1, 1), "logit_share_prior": (0, 1.5)}
    model = sg.Separable(time_basis="paper", **sizes, **priors)
    ours = quick_fit(data, model=model, covariate_bounds=UNIT, draws=2500, warmup=200).posterior
    with single_threaded():
        design = dense.paper_design(data, list(UNIT), **sizes)
        theirs = dense.sample(design, 9000, 500, 0, *priors.values())
    for name, values in theirs.items():
        pair = [np.reshape(v, (len(v), 1, -1)).T for v in (ours[name].values[0], values)]
        pair = pair if name == "beta" else [np.log(v) for v in pair]
        for statistic, method in ((np.mean, "mean"), (np.std, "sd")):
            a, b = (statistic(v, axis=(1, 2)) for v in pair)
            error = np.hypot(*(array_stats.mcse(v, method=method) for v in pair))
            assert (np.abs(a - b) < 4.5 * error).all(), (name, method)
            assert (error < 0.25 * pair[0].std(axis=(1, 2))).all()  # or nothing was tested


@pytest.mark.parametrize(
    "case",
    [
        geweke.SeparableCase,
        geweke.ComponentwiseCase,
        geweke.RevisitingCase,
        geweke.SelectedSlopeCase,
        geweke.SelectionCase,
    ],
)
def test_sweeps_leave_the_prior_invariant(case):
    assert np.abs(geweke.z_scores(case(), 3000)).max() < 4


@pytest.mark.parametrize(
    "case", [geweke.BrokenSeparableCase, geweke.BrokenComponentwiseCase, geweke.BrokenSelectionCase]
)
def test_the_invariance_test_catches_a_broken_conditional(case):
    assert np.abs(geweke.z_scores(case(), 3000)).max() > 4


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_default_model_is_calibrated_on_its_own_kind_of_data():
    found = [calibration.coverage(seed, 0.8, draws=120) for seed in range(6)]
    for name in ("New stations, latent", "New stations, observed", "Empty cells, observed"):
        assert np.mean([result[name] for result in found]) == pytest.approx(0.8, abs=0.05)
    assert np.mean([result["Slopes"] for result in found]) == pytest.approx(0.8, abs=0.17)
