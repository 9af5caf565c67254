"""Every family and copula, built in or user-written, with an independent version of each."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from scipy import special, stats

import pycausl_fusion as pf
from pycausl_fusion._distributions.registry import as_copula, as_family


class Logistic(pf.families.Family):
    """Written in NumPy, so it is differentiated exactly."""

    name = "logistic"

    def logpdf(self, y, mu, phi):
        z = (y - mu) / np.sqrt(phi)
        return special.log_expit(z) + special.log_expit(-z) - np.log(phi) / 2

    def cdf(self, y, mu, phi):
        return special.expit((y - mu) / np.sqrt(phi))

    def quantile(self, u, mu, phi):
        return mu + np.sqrt(phi) * special.logit(u)


class Weibull(pf.families.Family):
    """Written with scipy.stats, so it is differentiated by differences."""

    name = "weibull"
    links = ("log",)
    support = "positive numbers"

    def logpdf(self, y, mu, phi):
        return stats.weibull_min.logpdf(y, phi, scale=mu)

    def cdf(self, y, mu, phi):
        return stats.weibull_min.cdf(y, phi, scale=mu)

    def quantile(self, u, mu, phi):
        return stats.weibull_min.ppf(u, phi, scale=mu)

    def mean(self, mu, phi):
        return mu * special.gamma(1 + 1 / phi)

    def in_support(self, y):
        return y > 0

    def start(self, y):
        return np.mean(y), 1.0


class Geometric(pf.families.Family):
    name = "geometric"
    links = ("log",)
    discrete = True
    has_phi = False

    def logpdf(self, y, mu, phi):
        return y * np.log(mu) - (y + 1) * np.log1p(mu)

    def cdf(self, y, mu, phi):
        return 1 - (mu / (1 + mu)) ** (y + 1)

    def quantile(self, u, mu, phi):
        return np.maximum(np.ceil(np.log1p(-u) / np.log(mu / (1 + mu))) - 1, 0)


class AliMikhailHaq(pf.copulas.Copula):
    name = "amh"

    def parameter(self, x):
        return np.tanh(x / 2)

    def logpdf(self, u, v, theta):
        top = 1 + theta * ((1 + u) * (1 + v) - 3) + theta**2 * (1 - u) * (1 - v)
        return np.log(top) - 3 * np.log(1 - theta * (1 - u) * (1 - v))

    def cdf(self, u, v, theta):
        return u * v / (1 - theta * (1 - u) * (1 - v))

    def conditional(self, u, v, theta):
        return u * (1 - theta * (1 - u)) / (1 - theta * (1 - u) * (1 - v)) ** 2


LAWS = {
    "gaussian": lambda mu, phi: stats.norm(mu, np.sqrt(phi)),
    "t": lambda mu, phi: stats.t(6, mu, np.sqrt(phi)),
    "gamma": lambda mu, phi: stats.gamma(1 / phi, scale=mu * phi),
    "beta": lambda mu, phi: stats.beta(1 + phi * mu, 1 + phi * (1 - mu)),
    "lognormal": lambda mu, phi: stats.lognorm(np.sqrt(phi), scale=np.exp(mu)),
    "binomial": lambda mu, phi: stats.bernoulli(mu),
    "poisson": lambda mu, phi: stats.poisson(mu),
    "negative_binomial": lambda mu, phi: stats.nbinom(1 / phi, 1 / (1 + mu * phi)),
    "logistic": lambda mu, phi: stats.logistic(mu, np.sqrt(phi)),
    "weibull": lambda mu, phi: stats.weibull_min(phi, scale=mu),
    "geometric": lambda mu, phi: stats.geom(1 / (1 + mu), loc=-1),
}
MEANS = {
    "identity": lambda x: x,
    "log": np.exp,
    "inverse": lambda x: 1 / x,
    "exp": np.log,
    "logit": stats.logistic.cdf,
    "probit": stats.norm.cdf,
}


@dataclass(frozen=True)
class Case:
    given: object
    intercept: float
    phi: float | None = None

    @property
    def family(self):
        return as_family(self.given)

    @property
    def mu(self):
        return MEANS[self.family.link](self.intercept)

    def law(self, shift=0.0):
        return LAWS[self.family.name](MEANS[self.family.link](self.intercept + shift), self.phi)

    def __str__(self):
        return str(self.family)


FAMILIES = [
    Case("gaussian", 1.0, 2.0),
    Case("gaussian(log)", 1.0, 0.5),
    Case("gaussian(inverse)", 0.5, 0.2),
    Case("t(df=6)", 1.0, 2.0),
    Case("t(log, df=6)", 1.0, 0.5),
    Case("t(inverse, df=6)", 0.5, 0.2),
    Case("gamma", 0.5, 0.4),
    Case("gamma(identity)", 2.0, 0.2),
    Case("gamma(inverse)", 1.0, 0.4),
    Case("beta", 0.4, 6.0),
    Case("beta(probit)", -0.3, 6.0),
    Case("lognormal", 0.3, 0.5),
    Case("lognormal(exp)", 2.0, 0.3),
    Case("binomial", -0.5),
    Case("binomial(probit)", 0.3),
    Case("binomial(log)", -1.2),
    Case("poisson", 1.0),
    Case("poisson(identity)", 3.0),
    Case("negative_binomial", 1.2, 0.5),
    Case("negative_binomial(identity)", 3.0, 0.5),
    Case(Logistic(), 1.0, 0.7),
    Case(Weibull(), 0.5, 1.6),
    Case(Geometric(), 0.6),
]

# Each copula with linear predictors: a moderate one first.
COPULAS = {
    as_copula("gaussian"): (1.0, -2.0, 0.0, 3.5),
    as_copula("t(df=5)"): (1.0, -2.0, 0.0),
    as_copula("clayton"): (0.2, -3.0, 1.5),
    as_copula("gumbel"): (-0.3, -3.0, 1.0),
    as_copula("frank"): (3.0, -8.0, 1e-9, 15.0),
    as_copula("joe"): (0.0, -3.0, 1.0),
    as_copula("fgm"): (1.0, -3.0),
    AliMikhailHaq(): (1.5, -1.0),
}


def _frank(u, v, t):
    return -(1 + ((-t * u).exp() - 1) * ((-t * v).exp() - 1) / ((-t).exp() - 1)).ln() / t


# Textbook CDFs (Nelsen, An Introduction to Copulas), for Decimal arguments.
TEXTBOOK = {
    "clayton": lambda u, v, t: (u**-t + v**-t - 1) ** (-1 / t),
    "gumbel": lambda u, v, t: (-(((-u.ln()) ** t + (-v.ln()) ** t) ** (1 / t))).exp(),
    "joe": lambda u, v, t: 1 - (1 - (1 - (1 - u) ** t) * (1 - (1 - v) ** t)) ** (1 / t),
    "frank": _frank,
    "fgm": lambda u, v, t: u * v * (1 + t * (1 - u) * (1 - v)),
}


def exact_uniform(z):
    return Decimal(stats.norm.cdf(z)) if z < 0 else 1 - Decimal(stats.norm.sf(z))


def legendre(points, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def differences(function, point, step=1e-5):
    """Central differences along each coordinate."""
    moves = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in moves])
