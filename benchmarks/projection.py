"""The paper's 4,000 x 1,094 stage-two projections, against a loop over quadprog.

python -m benchmarks.projection
"""

import numpy as np
import quadprog

from sildor_geo._core.bases import beta_densities, raised_differences
from sildor_geo._core.projection.loadings import LoadingProjector

from .common import publish, timed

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


def main():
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
    main()
