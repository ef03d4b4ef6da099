"""The exact routes and the simulator, against dense matrices, closed forms and each other."""

import math

import mpmath
import numpy as np
import pytest
from scipy import linalg, special, stats

from allee.models.numerics import random_bits
from allee.models.numerics.compiled import kernel
from allee.models.numerics.master_equation import absorption
from allee.models.populations.birth_death import chain, chain_limits, chain_risk, chain_sizes
from allee.models.populations.birth_death.gillespie import BirthDeathSimulator

TIMES = np.linspace(0, 6, 7)
RATES = {"birth_rate": 1.0, "death_rate": 0.7}

# Each case's gains and losses are written out here, apart from the package's own.
CASES = {
    "RH": ("RH", {"theta": 3}, 0, lambda n: n * n / (3 + n), lambda n: 0.7 * n),
    "NE, threshold": ("NE", {"beta": 0.2}, 2, lambda n: n - n * np.exp(-n / 5), lambda n: 0.7 * n),
    "BC, ceiling": (
        "BC", {"alpha": 0.1, "capacity": 30}, 0, lambda n: 0.1 * n * n * (n < 30),
        lambda n: 0.7 * n,
    ),
    "SL, harvest": (
        "SL", {"harvest": 2, "effort": 0.1}, 0, lambda n: n, lambda n: 0.8 * n + 2,
    ),
    "RH, immigration": (
        "RH", {"theta": 9, "immigration": 0.5}, 1, lambda n: n * n / (9 + n) + 0.5,
        lambda n: 0.7 * n,
    ),
    "NE, sterile males": (
        "NE", {"beta": 0.1, "sterile_males": 1, "male_share": 0.25}, 0,
        lambda n: n * (1 - np.exp(-0.1 * (n + 4))) * 0.25 * n / (1 + 0.25 * n), lambda n: 0.7 * n,
    ),
}  # fmt: skip


def table(model="RH", **values):
    return chain.coefficients(model, {k: [v] for k, v in (RATES | values).items()})


def dense_risk(gains, losses, start, threshold, top=160):
    n = np.arange(threshold, top, dtype=float)
    up, down = gains(n) * (n > threshold), losses(n) * (n > threshold)
    step = linalg.expm(np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down))
    return [np.linalg.matrix_power(step, int(t))[start - threshold, 0] for t in TIMES]


@pytest.mark.parametrize("case", CASES)
def test_both_routes_match_the_matrix_exponential(case):
    model, values, threshold, gains, losses = CASES[case]
    truth = np.array(dense_risk(gains, losses, 6, threshold))
    risks, errors = chain_risk.risk_curves(table(model, **values), 6, threshold, TIMES)
    assert abs(risks[0] - truth).max() <= errors[0] < 1e-11

    extras = tuple(name for name in values if name in chain.EXTRAS)
    simulator = BirthDeathSimulator(model, threshold=threshold, extras=extras)
    paths = simulator.run(RATES | values, 6, TIMES, np.random.default_rng(1), 20_000)
    found = (paths.extinction_time[:, None] <= TIMES).mean(axis=0)
    assert (abs(found - truth) <= 4 * np.sqrt(truth * (1 - truth) / 20_000)).all()
    chances = chain_sizes.size_distribution(table(model, **values)[0], 6, threshold, TIMES[:4])[-1]
    seen = np.bincount(paths.sizes[:, 3, 0].astype(int), minlength=len(chances)) / 20_000
    assert abs(np.cumsum(seen - chances)).max() < 1.95 / math.sqrt(20_000)  # Kolmogorov, 0.1%


@pytest.mark.parametrize(
    ("birth", "death", "start", "horizon"),
    [(0.19, 0.2, 260, 100), (0.5, 1, 50_000, 30), (1, 1.001, 5000, 2000), (1, 1, 1, 2000),
     (5, 5.01, 4, 100), (2, 1, 5, 200), (1e5, 6e4, 5, 20), (2, 1, 10**8, 10), (0, 1, 3, 5)],
)  # fmt: skip
def test_hard_cases_stay_within_their_bound(birth, death, start, horizon):
    times, mp = np.linspace(0, horizon, 11), mpmath.mpf
    with mpmath.workdps(40):
        fading = [mpmath.exp((mp(death) - birth) * t) for t in times]
        single = [
            death * (1 - e) / (birth - death * e) if birth != death else mp(t) / (1 + t)
            for t, e in zip(times, fading, strict=True)
        ]
        truth = np.array([float(p**start) for p in single])
    for theta in (0.0, 1e-200):  # the closed form, then the general route on the same process
        rates = table(birth_rate=birth, death_rate=death, theta=theta)
        risks, errors = chain_risk.risk_curves(rates, start, 0, times)
        assert abs(risks[0] - truth).max() <= errors[0] + 1e-13 < 1e-9


@pytest.mark.parametrize(
    ("theta", "death", "start", "threshold", "horizon"),
    [(200, 0.7, 460, 5, 30), (2, 0.97, 9, 6, 100)],  # by Fourier series, and along the contour
)
def test_the_transform_agrees_with_uniformization(theta, death, start, threshold, horizon):
    rates, times = table(theta=theta, death_rate=death), np.linspace(0, horizon, 31)
    risks, errors = chain_risk.risk_curves(rates, start, threshold, times)
    gains, losses = chain.rate_arrays(rates[0], threshold + 1, 1500)
    slow = np.zeros(len(times))
    absorption(gains, losses, start - threshold - 1, times, chain.TOLERANCE, 1e10, slow)
    assert slow[-1] > 0.1 and abs(risks[0] - slow).max() < errors[0] + 1e-11 < 1e-10


def test_the_contour_is_as_accurate_as_its_bound_assumes():
    x = np.append(0.0, np.geomspace(1e-8, 1e12, 20_000))
    found = (chain_risk._WEIGHTS / (chain_risk._NODES + x[:, None])).sum(axis=1).real
    assert abs(found - special.exprel(-x)).max() < chain_risk._CONTOUR_ERROR


def test_what_is_too_large_is_refused():
    with pytest.raises(chain_risk.TooLargeError, match="states"):
        chain_risk.risk_curves(table(death_rate=2, theta=1), 10**8, 0, np.array([50.0]))


@pytest.mark.parametrize("case", CASES)
def test_ultimate_risk_is_dennis_series(case):
    model, values, threshold, gains, losses = CASES[case]
    n = np.arange(threshold + 1.0, 2000)
    with np.errstate(divide="ignore"):
        terms = np.cumprod(np.append(1.0, losses(n) / gains(n)))
    truth = 1.0 if "capacity" in values else terms[6 - threshold :].sum() / terms.sum()
    risk, error = chain_limits.ultimate_risk(table(model, **values), 6, threshold)
    assert risk[0] == pytest.approx(truth, abs=1e-11) and error[0] < 1e-11


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"death_rate": 1, "immigration": 1}, 1),
        ({"death_rate": 1, "immigration": 2}, 1 / 4),  # terms 2 / ((n + 1) (n + 2))
        ({"death_rate": 0}, 0),
        ({"birth_rate": 0}, 1),
        ({"birth_rate": 0, "death_rate": 0, "harvest": 1, "immigration": 2}, 1 / 8),
    ],
)
def test_ultimate_risk_at_the_edges(values, expected):
    risk, error = chain_limits.ultimate_risk(table("SL", **values), 3, 0)
    assert abs(risk[0] - expected) <= error[0] + 1e-12 < 1e-6


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        ("RH", {"theta": 3}, 7),
        ("RH", {"theta": 3, "capacity": 5}, math.inf),
        ("RH", {"theta": 3, "death_rate": 1}, math.inf),
        ("RH", {"theta": 3, "immigration": 50}, 0),
        ("NE", {"beta": 0.1}, -10 * math.log(0.3)),
        ("BC", {"alpha": 0.1}, 7),
        ("SL", {"harvest": 6}, 20),
    ],
)
def test_critical_size(model, values, expected):
    assert chain_limits.chain_critical_size(table(model, **values))[0] == pytest.approx(expected)


def test_each_path_has_its_own_draw_and_paths_can_outrun_the_rate_window():
    draws = {"birth_rate": [0.0, 1.0], "death_rate": [1.0, 0.0]}
    simulator, rng = BirthDeathSimulator("SL", cap=10**6), np.random.default_rng(1)
    sizes = simulator.run(draws, 10_000, np.array([1.0]), rng, 100).sizes.reshape(2, 100)
    assert sizes.mean(axis=1) == pytest.approx([1e4 / math.e, 1e4 * math.e], rel=0.005)


def test_a_cap_is_raised_until_it_is_safe():
    simulator, times = BirthDeathSimulator("SL", cap=6), np.array([100.0])
    paths = simulator.run(RATES, 5, times, np.random.default_rng(1), 20_000)
    assert np.isfinite(paths.extinction_time).mean() == pytest.approx(0.7**5, abs=0.01)
    assert np.array_equal(np.isinf(paths.sizes[:, 0, 0]), paths.cap_error > 0)
    assert 0.7**96 <= paths.cap_error.max() <= 1e-12  # stopped at 6 doubled four times


def test_the_bit_stream_is_numpys_sfc64():
    generator = np.random.SFC64(1)
    state, found = tuple(generator.state["state"]["state"]), []
    with np.errstate(over="ignore"):
        for _ in range(50):
            bits, state = random_bits.advance.py_func(state)
            found.append(bits)
    assert found == generator.random_raw(50).tolist()


def test_the_ziggurat_is_exponential_far_into_the_tail():
    @kernel
    def fill(state, out):
        for i in range(len(out)):
            out[i], state = random_bits.exponential(state)

    values = np.empty(5_000_000)
    fill(random_bits.seed_state(np.random.default_rng(1)), values)
    edges = np.concatenate([np.linspace(0, 0.1, 21), np.linspace(0.12, 11, 200), [np.inf]])
    expected = np.diff(stats.expon.cdf(edges)) * len(values)
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 0.001


def test_a_refusal_names_the_option_of_forecast_as_data():
    with pytest.raises(chain_risk.TooLargeError) as refusal:
        chain_risk.risk_curves(table(theta=200, death_rate=0.7), 460, 5, np.array([30.0]), work=1)
    options = [(part.name, part.value) for part in refusal.value.message.options]
    assert options == [("method", "simulate")]
