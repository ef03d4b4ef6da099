"""Makes the simulated tables: ``python -m allee.datasets.generate FOLDER``.

Parameters and seeds were fixed before the first draw. Never change them to bring a fit closer
to a published one. `RandomState` is used because NumPy keeps its stream the same for ever.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from allee.datasets.writing import write_atomically


def nishigaki_births() -> pd.DataFrame:
    """Dennis's (1989, Figure 3) RH curve at the ten densities, plus normal noise of sd 4."""
    density = np.arange(1, 11)
    noise = np.random.RandomState(1963).normal(0.0, 4.0, density.size)
    births = 75.28 * density / (5.767 + density) + noise
    return pd.DataFrame({"density": density, "births": births.round(2)})


def crowell() -> pd.DataFrame:
    """Binomial counts of extinctions, with the chance of Dennis 1989, eq. 4.18."""
    rng, pairs, populations = np.random.RandomState(1973), np.arange(1, 9), 6
    return pd.concat(
        pd.DataFrame(
            {
                "species": species,
                "pairs": pairs,
                "founders": 2 * pairs,
                "populations": populations,
                "extinct": rng.binomial(populations, special.betainc(2 * pairs, theta + 1, rho)),
            }
        )
        for species, rho, theta in [("simulated_A", 0.5, 6.0), ("simulated_B", 0.8, 0.0)]
    )


def census() -> pd.DataFrame:
    """The first exact RH birth-death path, from its critical size, to last 30 years."""
    birth_rate, death_rate, theta, years = 0.5, 0.4, 3.0, 30
    rng = np.random.RandomState(1989)
    counts = [0]
    while counts[-1] == 0:
        n, time, counts = 12, 0.0, []
        while len(counts) <= years:
            births, deaths = birth_rate * n * n / (theta + n), death_rate * n
            time += rng.exponential(1 / (births + deaths)) if n else np.inf
            while len(counts) <= min(time, years):
                counts.append(n)
            n += 1 if rng.uniform() * (births + deaths) < births else -min(n, 1)
    return pd.DataFrame({"time": np.arange(years + 1), "count": counts})


def abundances() -> pd.DataFrame:
    """The abundances of 120 species, from Fisher's log series with x = 0.98."""
    abundance, frequency = np.unique(
        np.random.RandomState(1943).logseries(0.98, 120), return_counts=True
    )
    return pd.DataFrame({"abundance": abundance, "frequency": frequency})


def _multinomial(rng: np.random.RandomState, count: int, chances: list[float]) -> list[int]:
    """A multinomial draw, made of binomial ones: the stream of `rng.multinomial` is not frozen."""
    drawn: list[int] = []
    for place, chance in enumerate(chances[:-1]):
        share = chance / sum(chances[place:])
        drawn.append(rng.binomial(count - sum(drawn), share) if chance else 0)
    return [*drawn, count - sum(drawn)]


def transitions() -> pd.DataFrame:
    """The fates and young, over one step, of 150 juveniles and 200 adults."""
    rng, rows = np.random.RandomState(2001), []
    for stage, count, chances, young in (
        ("juvenile", 150, [0.2, 0.35, 0.45], 0.0),
        ("adult", 200, [0.0, 0.7, 0.3], 0.75),
    ):
        for fate, seen in zip(
            ("juvenile", "adult", "dead"), _multinomial(rng, count, chances), strict=True
        ):
            if seen:
                rows.append((stage, fate, seen, rng.poisson(young * seen)))
    return pd.DataFrame(rows, columns=["stage", "fate", "individuals", "young"])


def marked_population(
    rng: np.random.RandomState,
    first: int = 40,
    years: int = 15,
    survival: tuple[float, float] = (0.25, 0.55),
    fecundity: float = 3.2,
    immigrants: float = 1.5,
    fecundity_sd: float = 0.2,
) -> dict[str, pd.DataFrame]:
    """The counts, captures and broods of one population of females, followed bird by bird.

    Each year every female is caught, and marked if new, with chance 0.6. Each brood is found with
    chance 0.7, and its daughters are marked. So the three tables share their birds.
    """
    alive, born, marked = list(range(first)), first, dict[int, str]()
    counts, sightings, broods = [], [], []
    for year in range(2010, 2010 + years):
        counts.append((year, rng.poisson(len(alive))))
        mean, later, found = fecundity * np.exp(rng.normal(0, fecundity_sd)), [], []
        for bird in alive:
            if rng.uniform() < 0.6:
                sightings.append((bird, year, "adult"))
            young, is_found = rng.poisson(mean), rng.uniform() < 0.7
            if is_found:
                found.append(young)
            for _ in range(rng.binomial(young, 0.5) if young else 0):
                if is_found:
                    sightings.append((born, year, "juvenile"))
                if rng.uniform() < survival[0]:
                    later.append(born)
                born += 1
            if rng.uniform() < survival[1]:
                later.append(bird)
        broods.append((year, len(found), sum(found)))
        arrived = rng.poisson(immigrants)
        alive, born = [*later, *range(born, born + arrived)], born + arrived
    rings = [(marked.setdefault(bird, f"R{len(marked) + 1}"), *rest) for bird, *rest in sightings]
    return {
        "counts": pd.DataFrame(counts, columns=["year", "count"]),
        "captures": pd.DataFrame(rings, columns=["ring", "year", "age"]),
        "broods": pd.DataFrame(broods, columns=["year", "broods", "young"]),
    }


def files() -> dict[str, str]:
    """The text of each simulated table, by file name."""
    makers = (nishigaki_births, crowell, census, abundances, transitions)
    tables = {make.__name__: make() for make in makers}
    tables |= {f"birds_{k}": v for k, v in marked_population(np.random.RandomState(2002)).items()}
    return {
        f"{name}_simulated.csv": table.assign(provenance="simulated").to_csv(
            index=False, lineterminator="\n"
        )
        for name, table in tables.items()
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Usage: python -m allee.datasets.generate FOLDER")
    try:
        for name, text in files().items():
            write_atomically(Path(sys.argv[1]) / name, text)
    except OSError as error:
        sys.exit(str(error))
