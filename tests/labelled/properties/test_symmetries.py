"""Changes to the measurements whose effect on every answer is known beforehand."""

import numpy as np
import pandas as pd
import pytest

import sildor_geo as sg

pytestmark = pytest.mark.filterwarnings("ignore:.*converge:sildor_geo.SildorWarning")
PLACES = pd.DataFrame({"x": [0.2, 0.5, 0.9], "y": [0.3, 0.8, 0.4]})
P, ENDS = np.array([0.001, 0.3, 0.7, 0.999]), ["estimate", "lower", "upper"]


def ends_of(answer):
    """The estimate and the ends of its band, whatever the question calls them."""
    stem = next(name for name in answer.data_vars if name.endswith("lower")).removesuffix("lower")
    return answer[[stem[:-1] or "estimate", f"{stem}lower", f"{stem}upper"]].to_array()


def answers(days, factor=1.0):
    """Each question, as it reads in the unit and direction of the values before `factor`."""
    data = sg.to_quantiles(days.assign(value=factor * days.value), trend=True)
    ask, up = data.sildor.fit(chains=2, draws=400, seed=0).sildor, factor > 0
    p, draws = P if up else 1 - P, {"draws": 400}
    in_unit = {
        "quantiles": ask.predict(PLACES, p=np.sort(p), **draws),
        "in a year": ask.predict(PLACES, p=np.sort(p), year=2012, **draws),
        "trend": ask.trend(PLACES, p=np.sort(p), pool=True),
        "mean": ask.expectation(PLACES, **draws),
        "return level": ask.return_level(20, PLACES, below=not up, **draws),
    }
    found = {}
    for name, answer in in_unit.items():
        answer = answer.sortby("p", ascending=up) if "p" in answer.dims else answer
        found[name] = ends_of(answer)[[0, 1, 2] if up else [0, 2, 1]] / factor
    chance = ask.exceedance(14 * factor, PLACES, below=not up, **draws)
    found["chance"] = ends_of(chance)
    return {name: answer.values for name, answer in found.items()}


@pytest.fixture(scope="module")
def plain(_days):
    return answers(_days)


def assert_alike(found, plain, part):
    """In root mean square, to this part of the band's width."""
    for name, (_, lower, upper) in plain.items():
        for end, own, usual in zip(ENDS, found[name], plain[name], strict=True):
            assert np.sqrt(np.mean(((own - usual) / (upper - lower)) ** 2)) < part, (name, end)


def test_negated_values_mirror_every_answer_and_band(days, plain):
    # From 400 independent draws, two estimates of a band's end differ by 0.05 of its width.
    assert_alike(answers(days, -1), plain, 0.1)


@pytest.mark.parametrize("factor", [1e-6, 1000])
def test_a_change_of_unit_only_rescales_them(days, plain, factor):
    assert_alike(answers(days, factor), plain, 0.1)


def test_a_station_that_is_set_aside_has_no_say_at_other_places(days, plain):
    broken = days[days.site == "a"].assign(site="z", x=0.45, y=0.75)
    broken["value"] = broken.value.where(broken.time < "2007", 1.8 * broken.value + 32)
    with pytest.warns(sg.SildorWarning, match="gave no weight.*z"):
        found = answers(pd.concat([days, broken]))
    assert_alike(found, plain, 0.1)
