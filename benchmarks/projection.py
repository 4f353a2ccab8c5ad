"""Both projection stages against quadprog; stage two at the paper's 4,000 x 1,094 programs.

python -m benchmarks.projection
"""

import numpy as np
import quadprog

import sildor_geo as sg
from sildor_geo._core.bases import beta_densities, raised_differences
from sildor_geo._core.projection.loadings import LoadingProjector
from sildor_geo._labelled.fitting.posterior import Fitted

from .common import publish, quiet, timed

DRAWS, CELLS = 4000, 1094


def with_quadprog(basis, differences, loadings, slack):
    """The leanest loop: the matrices are factorised once, and feasible draws are skipped."""
    gram = basis.T @ basis
    inverse_root, normals = np.linalg.inv(np.linalg.cholesky(gram).T), differences.T.copy()
    projected = loadings.copy()
    for draw, limit, out in zip(loadings, -slack, projected, strict=True):
        linear = draw.T @ gram
        for cell in np.flatnonzero((differences @ draw < limit[:, None]).any(axis=0)):
            out[:, cell] = quadprog.solve_qp(inverse_root, linear[cell], normals, limit, 0, True)[0]
    return projected


def stage_one_with_quadprog(draw, gram, steps, offset):
    """For an orthonormal basis: add each step's worst corner until no corner falls."""
    metric, rows, found = np.kron(gram / gram[0, 0], np.eye(draw.shape[1])), [], draw
    while True:
        values = found @ steps.T
        corners = np.vstack([np.ones(len(steps)), values[1:] < 0])
        falling = np.flatnonzero((corners * values).sum(axis=0) + offset < -1e-11)
        if not len(falling):
            return found
        rows += [(np.kron(corners[:, k], steps[k]), np.resize(offset, k + 1)[k]) for k in falling]
        normals, limits = map(np.array, zip(*rows, strict=True))
        solution = quadprog.solve_qp(metric, metric @ draw.ravel(), normals.T, -limits - 1e-13)
        found = solution[0].reshape(draw.shape)


def stage_one():
    """Fifteen covariates on curves so flat that the constraints bind in every draw."""
    rng = np.random.default_rng(0)
    slopes = [lambda p, a=a: 0.3 * np.sin(a * p) for a in rng.uniform(1, 9, 15)]
    data = sg.simulate(100, 0, effects=[lambda p: 2 * p, *slopes], p=np.arange(1, 20) / 20)
    names = list(data.term.values[1:])
    data.sildor.fit(names, draws=8, seed=0).sildor.effects()  # compiles
    fit, fitting = timed(data.sildor.fit, names, seed=0)
    projecting = timed(fit.sildor.effects)[1]
    fitted = Fitted.of(fit)
    network, stored = fitted.setup.network, fitted.stored(5)
    basis, centre = stored["level_basis"], stored["centre"].mean(axis=0)
    ours = fitted.setup.model.effects(network, stored).draws
    ours[:, 0] -= centre
    program = network.gram, np.diff(basis, axis=0), np.diff(centre)
    theirs = [stage_one_with_quadprog(draw, *program) @ basis.T for draw in stored["coefficients"]]
    row = {
        "Covariates": len(names),
        "Fit, s": f"{fitting:.1f}",
        "`effects()`, s": f"{projecting:.1f}",
        "Ratio": f"{projecting / fitting:.2f}",
        "Largest difference from quadprog": f"{np.abs(ours - theirs).max():.0e}",
    }
    publish("stage-one", [row])


def stage_two():
    rng = np.random.default_rng(0)
    basis, differences = beta_densities(np.linspace(0, 1, 21), 3), 3 * raised_differences(2, 5)
    loadings, slack = rng.normal(size=(DRAWS, 3, CELLS)), rng.uniform(0, 0.5, (DRAWS, 5))
    projector, ours = LoadingProjector.of(basis, differences), loadings.copy()
    projector.project(loadings[:1].copy(), slack[:1, :, None])  # compiles
    _, fast = timed(projector.project, ours, slack[..., None])
    theirs, slow = timed(with_quadprog, basis, differences, loadings, slack)
    row = {
        "Programs": f"{DRAWS * CELLS:,}",
        "Need solving": f"{(theirs != loadings).any(axis=1).mean():.0%}",
        "Kernel, s": f"{fast:.2f}",
        "quadprog loop, s": f"{slow:.1f}",
        "Ratio": f"{slow / fast:.0f}",
        "Largest difference": f"{np.abs(ours - theirs).max():.0e}",
    }
    publish("projection", [row])


if __name__ == "__main__":
    quiet()
    stage_one()
    stage_two()
