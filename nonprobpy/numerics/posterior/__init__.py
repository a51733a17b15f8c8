"""The posterior of a multilevel GLM, without a sampler.

latent      The model matrix Z, with its many indicators, and its products.
responses   The likelihoods: gaussian, binomial and multinomial.
laplace     The posterior: a normal one for given standard deviations, mixed over those.
quadratic   A cheap approximation of that, which says where the standard deviations lie.
mixture     What needs more than its mean and covariance: draws, and a rare answer's variance.
points      The standard deviations at which the mixture is taken.
"""

from nonprobpy.numerics.posterior.laplace import MultilevelModel, Posterior
from nonprobpy.numerics.posterior.latent import LatentMatrix
from nonprobpy.numerics.posterior.responses import Binomial, Gaussian, Multinomial, Response

__all__ = [
    "Binomial",
    "Gaussian",
    "LatentMatrix",
    "MultilevelModel",
    "Multinomial",
    "Posterior",
    "Response",
]
