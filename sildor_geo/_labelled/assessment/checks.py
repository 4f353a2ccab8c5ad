"""What to look at in a fit, and what to do about it."""

import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.answers.summary import estimated_distributions
from ..._core.compute.runtime import single_threaded
from ..._core.curves.masses import bound_shares
from ..._core.ensemble import DRAWS, Draws
from ..._core.trends.evidence import LEAST_YEARS
from ..._core.trends.yearly import cell_spreads
from ..fitting.companions import TREND
from ..fitting.derived.forecasts import rough_forecast, tails_of
from ..fitting.derived.tails import compared_sites
from ..fitting.diagnostics import convergence
from ..fitting.diagnostics.cautions import split_advice
from ..fitting.posterior import Fitted
from ..fitting.screening import described
from ..fitting.transforms import best
from ..inputs.records.carried import ERA_SHIFT, PLAIN_CHANCE, PLAIN_CHANGE
from ..inputs.records.reference import COMPLETED
from ..inputs.records.years import UNEVEN_ADVICE, YEAR, unevenness
from ..prediction import questions
from ..prediction.asking import Posed
from ..prediction.blocks import summaries
from ..prediction.targets import resolve
from ..waiting import announced
from .measured import CHANCES, Agreement
from .screening import verdicts

LEADING_COMPONENTS = 10
# The largest R-hat and the least effective sample size. An effect is read with its band, but a
# field's range or share is only averaged over, which takes fewer draws.
EFFECT_MIXING, FIELD_MIXING = (1.01, 400), (1.05, 100)
# With fewer measurements beyond a level, a rate at a fiftieth of that tail rests on under ten.
LEAST_IN_TAIL = 500
# A trend is plain if weather alone would give it this rarely, and matters from this many standard
# deviations over the record.
PLAIN_TREND, LEAST_CHANGE = 0.05, 0.15
# By what part the mean may be off, and the rate at each of the `CHANCES`, beyond its luck.
MEAN_MISS, RATE_MISSES = 0.03, np.array([0.08, 0.15])
# Another transform is worth naming if it leaves no more than this part of the error.
MUCH_BETTER = 0.8
# A period is missed if the whole network is off by this part of a standard deviation.
SEASON_MISS = 0.25
# Findings are printed from the data's to the sampler's. A model's own go with "range".
PRINTED = ["stations", "records", "trend", "means", "rates", "transform", "slopes", "seasons"]
PRINTED += ["bounds", "tails", "range", "projection", "basis", "r_hat", "ess"]


class Finding(NamedTuple):
    """One check: what was seen and, if it failed, what to do."""

    name: str
    ok: bool
    message: str


class Report(tuple[Finding, ...]):
    """The findings of `check`."""

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return all(finding.ok for finding in self)

    def __repr__(self) -> str:
        places = {name: place for place, name in enumerate(PRINTED)}
        shown = sorted(self, key=lambda own: (own.ok, places.get(own.name, places["range"])))
        lines = (f"{'ok  ' if ok else 'LOOK'}  {name:<11} {message}" for name, ok, message in shown)
        return "\n".join(textwrap.fill(line, 100, subsequent_indent=" " * 18) for line in lines)


@announced("Checking the fit")
def check(fit: xr.DataTree) -> Report:
    """Check convergence, ranges, projection, basis, bounds, stations, records, trend and tails.

    It also compares the fit's means and rates with the stations' own, and tries other transforms.

    Parameters
    ----------
    fit : xarray.DataTree

    Returns
    -------
    Report
        A tuple of findings with `name`, `ok` and `message`, which prints as a list and has an
        overall `ok`. Those that fail are printed first, and say what to do.

    Examples
    --------
    >>> import sildor_geo as sg
    >>> report = sg.simulate(seed=0).sildor.fit(["z1", "z2"], seed=0).sildor.check()
    >>> [finding.name for finding in report]
    ['r_hat', 'ess', 'range', 'projection', 'basis', 'bounds', 'stations', 'tails']
    """
    fitted = Fitted.of(fit)
    setup = fitted.setup
    own = [Finding(*finding) for finding in setup.model.findings(setup.network, fitted.stored())]
    return Report(
        [
            *_mixing(fitted),
            *own,
            *_slopes(fitted),
            *_seasons(fitted),
            _projection(fitted),
            _basis(fitted),
            _bounds(fitted),
            _stations(fitted),
            *_records(fitted),
            *_trend(fitted),
            _tails(fitted),
            *_measured(fitted),
            *_transform(fitted),
        ]
    )


def _finding(name: str, ok: bool, seen: str, advice: str) -> Finding:
    return Finding(name, bool(ok), seen if ok else f"{seen} {advice}")


def _mixing(fitted: Fitted) -> Iterator[Finding]:
    table = convergence.table(fitted, 0.95, LEADING_COMPONENTS).dropna()
    if table.empty:
        yield Finding("r_hat", False, "There are too few draws to judge convergence. Raise draws.")
        return
    limits = np.where(table.index.str.startswith("beta[")[:, None], EFFECT_MIXING, FIELD_MIXING)
    rhat, ess = table["r_hat"].to_numpy(), table["ess_bulk"].to_numpy()

    worst = ((rhat - 1) / (limits[:, 0] - 1)).argmax()
    ok, what = rhat[worst] < limits[worst, 0], _in_words(table.index[worst])
    seen = f"The sampler's chains {'agree, even' if ok else 'disagree'} on {what}"
    yield _finding(
        "r_hat", ok, f"{seen} (R-hat {rhat[worst]:.3f}).", "To mend that, raise warmup and draws."
    )

    worst = (ess / limits[:, 1]).argmin()
    what = _in_words(table.index[worst])
    seen = f"For {what}, the sampler's draws are worth {ess[worst]:.0f} independent ones."
    advice = "That makes the bands noisy: raise draws or thin."
    yield _finding("ess", ess[worst] > limits[worst, 1], seen, advice)


def _in_words(parameter: str) -> str:
    """What a row of `summary` is about."""
    if not parameter.startswith("beta["):
        return "how alike neighbours are"
    term = parameter.removeprefix("beta[").rpartition(",")[0]
    return "the mean curve" if term == "intercept" else f"the effect of {term}"


def _slopes(fitted: Fitted) -> Iterator[Finding]:
    if advice := split_advice(fitted.setup):
        yield Finding("slopes", False, advice)


def _seasons(fitted: Fitted) -> Iterator[Finding]:
    """A model without a mean for each period has only its covariates to follow them by."""
    setup, network = fitted.setup, fitted.setup.network
    if setup.model.period_means or len(network.time) < 2:
        return
    sites = compared_sites(setup)
    misses = setup.quantiles[sites].mean(axis=-1)  # (site, period)
    with single_threaded():
        for run, own in estimated_distributions(
            rough_forecast(fitted), network.as_targets().take(sites)
        ):
            misses[run] -= own.body[..., 0].mean(axis=0).T
    # What the stations' own scatter could give does not count.
    table = pd.DataFrame(misses)
    shared = (table.mean().abs() - 3 * table.sem()).fillna(0)
    if shared.max() > SEASON_MISS * np.nanmean(cell_spreads(setup.quantiles, network.p)):
        label = setup.data[setup.period].values[setup.orders["period"]][worst := shared.argmax()]
        yield Finding(
            "seasons",
            False,
            f"The model cannot follow the seasons: in {setup.period} {label} it misses all "
            f"stations by {abs(table.mean()[worst]):.3g}. Use the default model, or a covariate "
            "that has the seasonal cycle.",
        )


def _projection(fitted: Fitted) -> Finding:
    setup, stored = fitted.setup, fitted.stored(DRAWS)
    with single_threaded():
        moves = setup.model.effects(setup.network, stored).draws - stored["beta"]
    spread = np.sqrt(stored["beta"].var(axis=0).mean(axis=-1)) + 1e-300
    sizes = np.sqrt((moves**2).mean(axis=(0, 2))) / spread
    seen = f"Keeping the quantiles in order moves the fit by {sizes.max():.0%} of its uncertainty."
    advice = (
        f"That rule, more than the data, shapes the effect of {setup.terms[sizes.argmax()]}: "
        "try a transform, a higher degree, or fewer covariates."
    )
    return _finding("projection", sizes.max() < 1, seen, advice)


def _basis(fitted: Fitted) -> Finding:
    network = fitted.setup.network
    curves, basis = network.q[network.observed], fitted.setup.model.basis(network.p)
    missed = curves - curves @ np.linalg.pinv(basis).T @ basis.T
    spread = ((curves - curves.mean(axis=0)) ** 2).sum()
    share = (missed**2).sum() / max(spread, 1e-12 * (curves**2).sum())
    seen = (
        f"The model's smooth curves miss {share:.1%} of the variation in the stations' quantiles."
    )
    advice = "Raise the model's degree, use a transform, or leave out the most extreme levels."
    return _finding("basis", share < 0.05, seen, advice)


def _bounds(fitted: Fitted) -> Finding:
    setup = fitted.setup
    if np.nanmin(setup.quantiles) < 0:
        if (least := setup.bounds[0]) is not None and np.isfinite(least):
            return Finding("bounds", True, f"No answer goes below the bound of {least:g}.")
        return Finding("bounds", True, "The data go below zero, so the bands may.")
    # Only a stored fit can lack the bound that its transform implies.
    lacks_bound = setup.transform == "sqrt" and setup.bounds[0] != setup.scale.limits[0]
    if lacks_bound and bound_shares(setup.quantiles, setup.network.p, setup.extremes, (0, None)):
        seen = "The data hold zeros, but this fit has no model of their share."
        return _finding("bounds", False, seen, "Chances near zero are unreliable: fit again.")
    # Without their ids the stations are new places, whose bands are those of a map.
    places = resolve(setup, setup.trusted.drop_vars("site"), quiet=True)
    posed = Posed.of(fitted, questions.quantiles(fitted, places), places, band="observed")
    lower = summaries(fitted, places, posed.question, posed.request, Draws())[1].compute()
    share = (lower < 0).sum() / np.isfinite(lower).sum()
    seen = f"The data are never negative, and {share:.1%} of the observed bands go below zero."
    advice = "If negative values are impossible, fit with bounds=(0, None) or transform='sqrt'."
    return _finding("bounds", share == 0, seen, advice)


def _stations(fitted: Fitted) -> Finding:
    table = verdicts(fitted.setup)
    if not table["suspect"].any():
        return Finding("stations", True, "No station looks broken.")
    seen = f"These stations look broken: {described(table['cause'])}."
    return _finding("stations", False, seen, "Correct them or leave them out; see screen().")


def _records(fitted: Fitted) -> Iterator[Finding]:
    """Nothing is said of data that do not know their years."""
    data = fitted.setup.data
    if COMPLETED in data:
        span = data[COMPLETED].attrs.get("reference", "the same years")
        yield Finding("records", True, f"All stations are referred to {span}.")
    elif ERA_SHIFT in data:
        uneven, seen = unevenness(data[ERA_SHIFT].values)
        yield _finding("records", not uneven, seen, UNEVEN_ADVICE)


def _trend(fitted: Fitted) -> Iterator[Finding]:
    data = fitted.setup.data
    if PLAIN_CHANGE not in data:
        return
    change, chance = data[PLAIN_CHANGE].item(), data[PLAIN_CHANCE].item()
    if chance > PLAIN_TREND or abs(change) < LEAST_CHANGE:
        few = data.sizes.get(YEAR, LEAST_YEARS) < LEAST_YEARS
        seen = "are too few to show a" if few else "show no plain"
        yield Finding("trend", True, f"The yearly means {seen} trend.")
        return
    seen = f"The yearly means change by {change:+.2f} standard deviations over the record."
    advice = "This fit is the same in every year. To follow that, use to_quantiles(trend=True)."
    yield _finding("trend", TREND in fitted.parts, seen, advice)


def _tails(fitted: Fitted) -> Finding:
    p = fitted.setup.network.p
    needed = np.array([p[0] > 0, p[-1] < 1])
    if not needed.any():
        return Finding("tails", True, "The levels reach 0 and 1, so nothing lies beyond them.")
    counts = tails_of(fitted).support
    # A tail that lies within a mass is not learned, and not missed.
    hidden = np.isin([0, 1], list(fitted.setup.shares)) & (counts == 0) & counts.any()
    counts = counts[needed & ~hidden]
    if counts.all():
        seen = f"Each tail is learned from about {counts.min():,.0f} measurements or more."
    else:
        seen = "The tails rest on the outer levels alone, not on measurements."
    advice = (
        "That is too little to trust rare events, though the fitted levels are unaffected. Fit "
        "the result of sg.to_quantiles whole, with more stations or years."
    )
    return _finding("tails", counts.min() >= LEAST_IN_TAIL, seen, advice)


def _measured(fitted: Fitted) -> Iterator[Finding]:
    setup = fitted.setup
    if not setup.is_measured:
        return
    found, unit = Agreement.of(fitted), f" {setup.data['q'].attrs.get('units', '')}".rstrip()
    advice = "Fit again with the default model, the data's bounds=, and perhaps transform='auto'."
    predicted, measured = found.means
    if not np.isnan(measured):
        seen = (
            f"At the stations the fit's mean is {predicted:.4g}{unit}, and theirs {measured:.4g}."
        )
        yield _finding("means", abs(predicted - measured) <= MEAN_MISS * found.room, seen, advice)
    # A network may stop at a cap, and have nothing above it.
    if (counted := found.counts[1] > CHANCES * found.counts[1, 0]).any():
        predicted, measured = found.counts[:, counted]
        pairs = zip(predicted / measured, found.thresholds[counted], strict=True)
        rates = ", and ".join(
            f"{ratio:.0%} of the measured count above {x:.3g}{unit}" for ratio, x in pairs
        )
        ok = np.abs(predicted / measured - 1) <= RATE_MISSES[counted] + 1 / np.sqrt(measured)
        seen = f"The fit expects {rates}."
        yield _finding("rates", ok.all(), seen, advice)


def _transform(fitted: Fitted) -> Iterator[Finding]:
    setup = fitted.setup
    if not (errors := setup.left_out_errors()):
        return
    other = best(errors, setup.transform)
    if (ratio := errors[other].sum() / (errors[setup.transform].sum() + 1e-300)) < MUCH_BETTER:
        seen = f"With transform={other!r}, left-out stations have {ratio:.0%} of the squared error."
        yield _finding("transform", False, seen, "Fit with that, or with transform='auto'.")
    elif setup.is_measured:
        yield Finding("transform", True, "No other transform predicts much better.")
