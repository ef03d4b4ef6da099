"""Recomputes the model behind `forecast_census` from docs/census-model.md alone.

Nothing here comes from the package's source, and the methods differ from the package's. The
environment moves by a matrix exponential, counts enter by quadrature in place of Laplace's method,
and births and deaths are drawn one at a time in place of Kendall's closed form.

Not covered: blanks, and sexes at an open site.
"""

import functools

import numpy as np
import pytest
from scipy import linalg, special, stats

import allee

LOG_SIZE = np.array([1.0, 0, 1, 0])  # of the state: level, trend, swing and its companion
SHOCK_RATE, BAD, WILD = 0.04, 0.04, 0.005

WALK = {
    "variance": 0.02,
    "trend_sd": 0.0,
    "trend_fading": 0.0,
    "swing_variance": 0.0,
    "return_rate": 0.0,
    "frequency": 0.0,
    "turnover": 0.4,
    "generation": 4.0,
    "theta": 0.0,
    "catastrophe_rate": 0.0,
    "rebound": 0.0,
    "arrivals": 0.0,
}
PERILS = {"theta": 2.0, "catastrophe_rate": 0.05}
FADING = {"trend_sd": 0.1, "trend_fading": 0.2}
REGULATED = {"variance": 0.004, "swing_variance": 0.08, "return_rate": 0.35, "rebound": 1.0}
CYCLING = {"swing_variance": 0.05, "return_rate": 0.2, "frequency": 0.13, "rebound": 1.0}


def motion(p, gap):
    """The matrix that moves the state over a gap, and the noise that it gains (Van Loan's way)."""
    turn, back, fading = 2 * np.pi * p["frequency"], p["return_rate"], p["trend_fading"]
    drift = np.array([[0, 1, 0, 0], [0, -fading, 0, 0], [0, 0, -back, turn], [0, 0, -turn, -back]])
    noise = np.diag([p["variance"], 2 * fading * p["trend_sd"] ** 2, *[p["swing_variance"]] * 2])
    both = linalg.expm(np.block([[-drift, noise], [np.zeros((4, 4)), drift.T]]) * gap)
    move = both[4:, 4:].T
    return move, move @ both[:4, 4:]


def shock_variances(p):
    lasting = 6 * p["variance"] + 0.25**2
    swing = 6 * motion(p, 1)[1][2, 2]
    if p["rebound"]:
        return np.array([0, 0, swing + lasting, swing + lasting])
    return np.array([lasting, 0, swing, swing])


# The likelihood


def observe(count, mean, variance, dispersion, unit):
    """A count's likelihood, and the mean and variance of x + error given it.

    `unit` is None for individuals.
    """
    sd = np.sqrt(variance)
    if unit and count:
        return stats.norm.pdf(np.log(count), mean, sd), np.log(count), 0.0
    top = np.log(0.6 * unit) if unit else np.log(2 * count + 60 * dispersion)
    edges, width = np.linspace(min(mean, top) - 9 * sd, top, 4001, retstep=True)
    u = edges[1:] - width / 2
    log_weight = -((u - mean) ** 2) / (2 * variance)
    if not unit:
        log_weight -= np.exp(u) / dispersion
        if count:  # the Poisson chance of k, times k to make it a density of the log count
            k = count / dispersion
            log_weight += k * (u - np.log(dispersion)) - special.gammaln(k)
    weight = special.softmax(log_weight)
    chance = np.exp(special.logsumexp(log_weight)) * width / np.sqrt(2 * np.pi * variance)
    return chance, weight @ u, weight @ (u - weight @ u) ** 2


def log_likelihood(data, p, individuals):
    counts = np.array(data["count"], float)
    released, removed, se = (data.get(name, 0 * counts) for name in ("released", "removed", "se"))
    seen = counts[counts > 0]
    unit = None if individuals else min(seen.min(), np.median(seen) / 10)
    hit = np.eye(4)[2 if p["rebound"] else 0]  # what catastrophes and smallness move
    swing = p["swing_variance"] / (2 * p["return_rate"]) if p["return_rate"] else 0.0
    mean = np.array([np.log(counts[0]), 0, 0, 0])
    cov = np.diag([9, p["trend_sd"] ** 2, swing, swing])
    terms = []
    for i, count in enumerate(counts):
        crash = shock = 0.0
        if i:
            gap, before = data["year"][i] - data["year"][i - 1], counts[i - 1]
            after = before + p["release_survival"] * released[i - 1] - removed[i - 1]
            move, noise = motion(p, gap)
            mean, cov = move @ mean, move @ cov @ move.T + noise
            mean[0] += np.log(max(after, 0.6) / max(before, 0.6))
            if individuals:
                n, events = max(after, 1), p["turnover"] * gap
                unmated = p["theta"] / (p["theta"] + n)
                mean += hit * (np.log1p(p["arrivals"] * gap / n) - events / 2 * (unmated + 1 / n))
                cov += np.diag(hit) * events / n
            crash = -np.expm1(-p["catastrophe_rate"] * gap)
            shock = (1 - crash) * -np.expm1(-SHOCK_RATE * gap)

        own, dispersion = p["observation_variance"], p["dispersion"]
        if count:
            error = own + np.log1p((se[i] / count) ** 2) + individuals / (12 * count**2)
        else:
            error, dispersion = own + 0.1, max(dispersion, 0.7)
        calm = 1 - crash - shock
        explanations = [
            (calm * (1 - BAD - WILD), mean, cov, error),
            (calm * BAD, mean, cov, error + 9 * own),  # only `observation_variance` is tenfold
            (calm * WILD, mean, cov, error + 3**2),
            (shock, mean, cov + np.diag(shock_variances(p)), error),
            (crash, mean - 2 * hit, cov + 2**2 * np.diag(hit), error),
        ]
        weights, means, covs = [], [], []
        for prior, m, c, e in explanations:
            expected, spread = LOG_SIZE @ m, LOG_SIZE @ c @ LOG_SIZE + e
            chance, found, left = observe(count, expected, spread, dispersion, unit)
            gain = c @ LOG_SIZE / spread
            weights.append(prior * chance)
            means.append(m + gain * (found - expected))
            covs.append(c - np.outer(gain, gain) * (spread - left))
        terms.append(np.log(sum(weights)))
        mean = np.average(means, axis=0, weights=weights)
        seconds = [c + np.outer(m - mean, m - mean) for m, c in zip(means, covs, strict=True)]
        cov = np.average(seconds, axis=0, weights=weights)
    return sum(terms[1:])


YEARS = [2000, 2001, 2002, 2003, 2006, 2007, 2008, 2009, 2010, 2011]
MANAGED = {
    "released": [0, 0, 5, 0, 0, 0, 10, 0, 0, 0],
    "removed": [0, 8, 0, 0, 0, 0, 0, 0, 0, 0],
    "se": [1, 2, 1, 1, 3, 2, 1, 1, 1, 0.5],
}
SERIES = {
    "managed counts": {"count": [24, 31, 19, 14, 22, 9, 4, 12, 11, 13], **MANAGED},
    "counts with outliers": {"count": [24, 31, 29, 24, 22, 60, 24, 26, 9, 23]},
    "counts down to zero": {"count": [24, 31, 19, 14, 9, 7, 4, 2, 1, 0]},
    "managed index": {"count": [14.2, 18.1, 11.5, 9.3, 12.2, 30.7, 6.1, 5.5, 8.2, 3.3], **MANAGED},
    "index down to zero": {"count": [14.2, 18.1, 11.5, 9.3, 12.2, 7.7, 6.1, 2.5, 1.2, 0]},
}
MODELS = {
    "random walk": {},
    "steady trend": {"trend_sd": 0.1, "dispersion": 1.5},
    "fading trend": FADING | PERILS,
    "regulated": REGULATED | PERILS | {"arrivals": 0.8},
    "cycling": CYCLING | PERILS | {"arrivals": 0.8},
}


def posterior(data, **options):
    return allee.forecast_census(data, horizon=1, draws=100, paths=400, seed=1, **options).posterior


@functools.cache
def likelihood(series):
    return posterior({"year": YEARS, **SERIES[series]}).likelihood


def both_log_likelihoods(series, model):
    """The package's, the manual's, and the most by which they should differ."""
    data, individuals = {"year": YEARS, **SERIES[series]}, "counts" in series
    p = WALK | {"observation_variance": 0.01, "dispersion": 0.3, "release_survival": 0.6}
    p |= {"isolated": 1.0, **MODELS[model]}
    if individuals:
        # Laplace's method errs on a Poisson count of k as Stirling's formula does, by 1 / (12 k).
        # A zero is allowed as much as k = 1.
        allowed = sum(p["dispersion"] / y if y else 1 for y in data["count"]) / 12
    else:
        p |= {"dispersion": 0.0, "turnover": 0.0, "theta": 0.0, "arrivals": 0.0}
        # An index needs no approximation but the grid here, and that only for a zero.
        allowed = 1e-4 if 0 in data["count"] else 1e-8
    theirs = likelihood(series)
    values = np.array([[p[name] for name in theirs.names]])
    found = theirs.log_likelihood(values, theirs.response[None]).item()
    return found, log_likelihood(data, p, individuals), allowed


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("series", SERIES)
def test_the_log_likelihood_is_that_of_the_manual(series, model):
    found, expected, allowed = both_log_likelihoods(series, model)
    assert found == pytest.approx(expected, abs=allowed)


# The paths

PATHS, HORIZON = 40_000, 10


def births_and_deaths(rng, sizes, births, deaths):
    """A year of Gillespie's steps. From 400, far above any ceiling here, growth is steady."""
    sizes, left, rates = sizes.copy(), np.ones(len(sizes)), births + deaths
    on = np.flatnonzero((sizes > 0) & (rates > 0))
    while len(on):
        left[on] -= rng.exponential(size=len(on)) / (rates[on] * sizes[on])
        on = on[left[on] > 0]
        sizes[on] += np.where(rng.random(len(on)) * rates[on] < births[on], 1, -1)
        many = on[sizes[on] >= 400]
        sizes[many] = np.rint(sizes[many] * np.exp((births[many] - deaths[many]) * left[many]))
        on = on[(sizes[on] > 0) & (sizes[on] < 400)]
    return sizes


def simulate(p, sexes, closed, paths=PATHS, horizon=HORIZON, seed=3):
    """Whether each path is lost by the horizon, and its size then, which is 0 if it is lost."""
    rng = np.random.default_rng(seed)
    move, noise = motion(p, 1)
    state = np.tile([0.0, p["trend"], p["swing"], p["swing_ahead"]], (paths, 1))
    sizes = np.full(paths, p["n0"])
    females = rng.binomial(sizes, 0.5)
    history = []
    for _ in range(horizon if closed else horizon + 2):
        before = state @ LOG_SIZE
        state = state @ move.T + rng.multivariate_normal(np.zeros(4), noise, paths, method="eigh")
        crash = rng.random(paths) < -np.expm1(-p["catastrophe_rate"])
        shock = ~crash & (rng.random(paths) < -np.expm1(-SHOCK_RATE))
        state[crash, 2 if p["rebound"] else 0] += rng.normal(-2, 2, crash.sum())
        state[shock] += rng.normal(size=(shock.sum(), 4)) * np.sqrt(shock_variances(p))
        growth = state @ LOG_SIZE - before
        events = np.maximum(p["turnover"], abs(growth))
        births, deaths = (events + growth) / 2, (events - growth) / 2 + p.get("effort", 0)
        planned = sizes * np.exp(births - deaths)

        males = sizes - females
        mates = 4 * females * males / np.maximum(sizes, 1) if sexes else sizes
        sizes = births_and_deaths(rng, sizes, births * mates / (p["theta"] + mates), deaths)
        if not closed:
            sizes += rng.poisson(p["arrivals"] * np.exp(np.minimum(state[:, 0], 0)))
        if p["rebound"]:
            state[:, 2] += np.log(np.maximum(sizes, 0.5) / np.maximum(planned, 0.5))
        sizes = np.clip(sizes - rng.poisson(p.get("harvest", 0), paths), 0, p["capacity"])

        if sexes:
            females, males = rng.binomial([females, males], np.exp(-1 / p["generation"]))
            stay = np.minimum(females + males, sizes)
            females = rng.hypergeometric(females, males, stay) + rng.binomial(sizes - stay, 0.5)
            if closed:
                one_sex = (females == 0) | (females == sizes)
                sizes[one_sex] = females[one_sex] = 0
        history.append(sizes)
    empty = np.array(history) == 0
    lost = empty[-1] if closed else (empty[:-2] & empty[1:-1] & empty[2:]).any(axis=0)
    return lost, np.where(lost, 0, history[horizon - 1])


SWUNG = {"swing": 0.3, "swing_ahead": -0.5}
FUTURES = {  # sexes, closed, values
    "closed": (True, True, FADING | PERILS | {"n0": 12, "trend": -0.03}),
    "regulated": (True, True, REGULATED | PERILS | {"n0": 8, "swing": -0.3}),
    "hunted": (False, True, CYCLING | PERILS | SWUNG | {"n0": 20, "effort": 0.03, "harvest": 0.3}),
    "open": (False, False, PERILS | {"n0": 4, "arrivals": 0.5, "trend": -0.05}),
    "open and regulated": (False, False, REGULATED | PERILS | {"n0": 3, "arrivals": 0.4}),
    "low ceiling": (True, True, {"n0": 6, "theta": 0.5, "trend": 0.08, "capacity": 8}),
}


@functools.cache
def any_posterior(sexes, closed):
    return posterior(
        {"year": [2000, 2001, 2002], "count": [14, 18, 11]}, sexes=sexes, closed=closed
    )


def both_futures(name):
    sexes, closed, values = FUTURES[name]
    p = WALK | {"trend": 0.0, "swing": 0.0, "swing_ahead": 0.0, "capacity": 100} | values
    risk = allee.forecast(
        any_posterior(sexes, closed), horizon=HORIZON, paths=PATHS, seed=2, volatility=1, **p
    )
    return risk, *simulate(p, sexes, closed)


@pytest.mark.parametrize("name", FUTURES)
def test_the_paths_are_those_of_the_manual(name):
    risk, lost, sizes = both_futures(name)
    last = risk.sizes.iloc[-1]
    errors = 4 * np.sqrt(2 / PATHS)  # four standard errors of a difference, for an sd of 1
    assert risk.probability == pytest.approx(lost.mean(), abs=errors * lost.std())
    assert last["mean"] == pytest.approx(sizes.mean(), abs=errors * sizes.std())
    for column, share in {"lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}.items():
        slack = errors * np.sqrt(share * (1 - share))
        least, most = np.quantile(sizes, [share - slack, share + slack])
        assert least <= last[column] <= most


@pytest.mark.slow
def test_criterion_e_is_that_of_the_manual():
    counts = {"year": range(2008, 2020), "count": [14, 12, 15, 13, 12, 14, 13, 15, 12, 13, 14, 13]}
    status = allee.red_list(counts, generation_time=5, draws=8000, seed=1)
    post = allee.forecast_census(counts, generation_time=5, horizon=1, seed=2).posterior
    draws = allee.forecast(post, horizon=1, draws=240, paths=2400, seed=3).per_draw
    lost = []
    for seed, p in enumerate(draws.to_dict("records")):
        p |= {name: p[name] * p["volatility"] for name in ("variance", "swing_variance")}
        p |= {"n0": int(p["n0"]), "capacity": int(p["room"] * max(15, p["n0"]))}
        lost.append([simulate(p, True, True, 12, years, seed)[0].mean() for years in (15, 25, 100)])
    error = np.hypot(np.std(lost, axis=0) / np.sqrt(len(lost)), status.risks["mc_error"])
    assert status.risks["years"].tolist() == [15, 25, 100]
    assert (abs(status.risks["probability"] - np.mean(lost, axis=0)) < 3.5 * error).all()
