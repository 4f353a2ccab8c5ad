"""The paper's posterior in NumPyro, for balanced data."""

import os

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

numpyro.enable_x64()


def sample(design, draws, warmup, seed):
    """One NUTS chain. The loadings are centred, which suits data this informative."""
    phi, sites = design.blocks[0], len(design.blocks)
    components = phi.shape[1]

    def model():
        beta = numpyro.sample("beta", dist.Normal(0, 100).expand([design.x.shape[1]]))
        noise = numpyro.sample("noise", dist.InverseGamma(0.1, 0.1))
        variance = numpyro.sample("variance", dist.InverseGamma(0.1, 0.1).expand([components]))
        x = design.distance / jnp.exp(numpyro.sample("log_range", dist.Normal(0, 10)))
        share = jax.nn.sigmoid(numpyro.sample("logit_share", dist.Normal(0, 10)))
        root = jnp.linalg.cholesky(share * (1 + x) * jnp.exp(-x) + (1 - share) * jnp.eye(sites))
        flat = dist.ImproperUniform(dist.constraints.real, (), (sites, components))
        eta = numpyro.sample("eta", flat)
        white = jax.scipy.linalg.solve_triangular(root, eta, lower=True)
        log_det = 2 * components * jnp.log(jnp.diag(root)).sum() + sites * jnp.log(variance).sum()
        numpyro.factor("prior", -(log_det + (white**2 / variance).sum()) / 2)
        mean = design.x @ beta + (eta @ phi.T).ravel()
        numpyro.sample("q", dist.Normal(mean, jnp.sqrt(noise)), obs=design.q)

    start = {
        "beta": np.linalg.lstsq(design.x, design.q, rcond=None)[0],
        "eta": np.random.default_rng(seed).normal(0, 0.1, (sites, components)),
        "log_range": np.log(0.2),
        "logit_share": 0.0,
    }
    kernel = NUTS(model, init_strategy=init_to_value(values=start))
    chain = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    chain.run(jax.random.key(seed))
    found = {name: np.asarray(values) for name, values in chain.get_samples().items()}
    return {
        "beta": found["beta"].reshape(draws, -1, design.bernstein.shape[1]) @ design.bernstein.T,
        "range": np.exp(found["log_range"]),
        "spatial_share": 1 / (1 + np.exp(-found["logit_share"])),
    }
