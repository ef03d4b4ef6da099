import math
import pickle

import numpy as np
import pytest
from scipy import linalg

from allee.models import Schedule, TimeVarying, VaryingSimulator
from allee.models.populations.birth_death import chain
from allee.models.populations.birth_death.varying_paths import _fall_bound
from allee.models.schedule import common_steps

SEASON = Schedule([0, 0.4], [2.0, 0.25], period=1)


def run(simulator, start, times, paths, **values):
    draws = {name: np.atleast_1d(np.asarray(v, dtype=float)) for name, v in values.items()}
    return simulator.run(draws, start, np.array(times, float), np.random.default_rng(2), paths)


def assert_share(events, expected):
    assert abs(events.mean() - expected) < 4 * math.sqrt(expected * (1 - expected) / events.size)


def test_the_linear_process_follows_wades_law():
    def deaths(t):
        return 1 + np.sin(3 * t)

    schedules = {"birth_rate": SEASON, "death_rate": Schedule.from_function(deaths, 4, steps=128)}
    simulator = pickle.loads(pickle.dumps(VaryingSimulator(schedules=schedules)))
    paths = run(simulator, 3, [0, 1.2, 4], 40_000, birth_rate=1, death_rate=1)
    law = TimeVarying(SEASON, deaths)
    assert (paths.sizes[:, 0] == 3).all()
    for time in (0.7, 2.5):
        assert_share(paths.extinction_time <= time, law.extinction_probability(3, time))
    for size in (0, 1, 4):
        assert_share(paths.sizes[:, 1, 0] == size, law.distribution(3, 1.2).pmf(size))


@pytest.mark.parametrize(
    ("model", "shape", "factor"),
    [
        ("RH", {"theta": 4}, lambda n: n / (4 + n)),
        ("NE", {"beta": 0.3}, lambda n: 1 - np.exp(-0.3 * n)),
        ("BC", {"alpha": 0.1}, lambda n: 0.1 * n),
        ("RH", {"theta": 1, "sterile_males": 2}, lambda n: n / (5 + n)),
    ],
)
def test_everything_at_once_against_matrix_exponentials(model, shape, factor):
    extras = {"harvest": 1.0, "effort": 0.1, "immigration": 0.7, "capacity": 12}
    schedules = {"birth_rate": SEASON, "harvest": Schedule([0, 1], [0, 3])}
    names = (*extras, *shape.keys() & {"sterile_males"})
    simulator = VaryingSimulator(model, schedules=schedules, extras=names, threshold=1)
    paths = run(simulator, 5, [2], 30_000, birth_rate=1.5, death_rate=0.6, **shape, **extras)
    n, free, stopped = np.arange(13.0), np.eye(13)[5], np.eye(13)[5]
    for span, season, harvest in ((0.4, 2, 0), (0.6, 0.25, 0), (0.4, 2, 3), (0.6, 0.25, 3)):
        rates = np.diag((1.5 * season * n * factor(n) + 0.7)[:-1], 1)
        rates += np.diag((0.7 * n + harvest)[1:], -1)
        rates -= np.diag(rates.sum(axis=1))
        free = free @ linalg.expm(rates * span)
        stopped = stopped @ linalg.expm(rates * (n > 1)[:, None] * span)
    assert_share(np.isfinite(paths.extinction_time), stopped[1])
    for size in (0, 3, 8):
        assert_share(paths.sizes[:, 0, 0] == size, free[size])


def test_a_boom_is_followed_until_it_would_outlast_the_bust():
    bust = Schedule([0, 4], [0.5, 8.0])
    simulator = VaryingSimulator(schedules={"death_rate": bust}, cap=20)
    paths = run(simulator, 2, [4, 5], 2000, birth_rate=2, death_rate=1)
    assert paths.cap_error.max() <= 1e-12
    assert_share(
        np.isfinite(paths.extinction_time), TimeVarying(2, bust).extinction_probability(2, 5)
    )


@pytest.mark.parametrize("ceiling", [math.inf, 13])
def test_a_forced_stop_reports_a_true_bound(ceiling):
    options = {"schedules": {"birth_rate": SEASON}, "extras": ("capacity", "harvest")}
    values = {"birth_rate": 3, "death_rate": 1, "theta": 1, "harvest": 0.3, "capacity": ceiling}
    capped = run(VaryingSimulator("RH", cap=12, largest=12, **options), 4, [6], 5000, **values)
    whole = run(VaryingSimulator("RH", cap=200, **options), 4, [6], 5000, **values)
    lost, bound = np.isfinite(capped.extinction_time).mean(), capped.cap_error.mean()
    assert 0 < bound < (0.1 if ceiling == math.inf else 1)
    assert lost - 0.02 < np.isfinite(whole.extinction_time).mean() < lost + bound + 0.02
    assert np.isinf(capped.sizes[capped.cap_error > 0]).all()


@pytest.mark.parametrize("death", [0.2, 0.9, 2.5])
@pytest.mark.parametrize(("theta", "harvest"), [(0, 0), (3, 0.5)])
def test_the_bound_exceeds_the_exact_risk(death, theta, harvest):
    steady, n = Schedule([0], [1]), np.arange(1.0, 41)
    edges, scales = common_steps([SEASON, *[steady] * 4], [3.0])
    values = {"birth_rate": 2, "death_rate": death, "theta": theta, "harvest": harvest}
    [row] = chain.coefficients("RH", values | {"capacity": 40})
    persist, bounds = np.ones(40), []
    for i in reversed(range(len(scales))):
        gains, losses = 2 * scales[i, 0] * n * n / (theta + n) * (n < 40), death * n + harvest
        rates = np.diag(gains[:-1], 1) + np.diag(losses[1:], -1) - np.diag(gains + losses)
        persist = linalg.expm(rates * (edges[i + 1] - edges[i])) @ persist
        for size in (8, 20, 39):
            bounds.append(_fall_bound(row, edges, scales, edges[i], float(size), 0.0))
            assert 1 - persist[size - 1] <= bounds[-1] + 1e-13
    assert min(bounds) < 0.01


@pytest.mark.parametrize(
    ("model", "shape", "risk"), [("SL", {}, 0.5**3), ("BC", {"alpha": 0.5}, 1 - 2.5 / math.e)]
)
def test_growing_and_explosive_populations_finish(model, shape, risk):
    paths = run(VaryingSimulator(model), 3, [200], 2000, birth_rate=2, death_rate=1, **shape)
    assert_share(np.isfinite(paths.extinction_time), risk)
    assert paths.cap_error.max() <= 1e-12


def test_each_path_has_its_own_draw():
    paths = run(VaryingSimulator(), 4, [50], 2, birth_rate=[0, 0], death_rate=[0, 5])
    assert paths.sizes.ravel().tolist() == [4, 4, 0, 0]


def test_bad_schedules_are_refused():
    with pytest.raises(ValueError, match="may multiply"):
        VaryingSimulator(schedules={"harvest": SEASON})
    with pytest.raises(TypeError, match="from_function"):
        VaryingSimulator(schedules={"birth_rate": math.cos})
    short = VaryingSimulator(schedules={"birth_rate": Schedule.from_function(math.exp, 1)})
    with pytest.raises(ValueError, match="ends at time 1"):
        run(short, 1, [2], 1, birth_rate=1, death_rate=1)
    with pytest.raises(ValueError, match="at least 0"):
        Schedule.from_function(np.sin, 10)
    for times in ([1, 2], [0, 0], [0]):
        with pytest.raises(ValueError, match="schedule"):
            Schedule(times, [1, 2])
