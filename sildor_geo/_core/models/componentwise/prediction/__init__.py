"""Prediction from the componentwise model.

`moments.py` is the default path, and the place to read how a band arises. `averaged.py` makes draws
that have those moments, and `drawn.py` kriges the posterior's own draws. It may import the model's
layout and imputation, and the core outside `models`.
"""

from dataclasses import replace

from ....arrays import Array
from ....ensemble import BALANCED_DRAWS, Draws
from ....network import Network
from ....protocol import Posterior, Predictor
from ....solvers.approaches import Exact
from ..layout import Layout
from .averaged import AveragedPredictor
from .drawn import DrawnPredictor
from .moments import PosteriorMoments


def predictor_for(
    network: Network,
    smoothness: float,
    posterior: Posterior,
    periods: Array,
    draws: Draws,
    name: str,
) -> Predictor:
    """From moments unless draws are asked for; then from the posterior's own, if affordable.

    Joint draws, which have a seed, always rest on the moments.
    """
    ensemble = draws.ensemble(BALANCED_DRAWS)
    if not draws.moments and draws.seed is None:
        stored = posterior.stored(ensemble)
        approach, covariances = Layout.of(stored).drawn_covariances(network, smoothness, stored)
        if isinstance(approach, Exact):  # else thousands of fields are beyond reach
            return DrawnPredictor(network, approach, covariances, stored, periods, ensemble, name)
    moments = PosteriorMoments(network, smoothness, posterior.stored(), periods)
    ensemble = replace(ensemble, smooth=draws.moments)
    return AveragedPredictor(moments, network, ensemble, name, closed_form=draws.moments)
