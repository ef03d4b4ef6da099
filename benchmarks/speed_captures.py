"""Capture fits, and `integrate` beside JAGS: ``python benchmarks/speed_captures.py``.

It needs the folder ``ALLEE_REFERENCE_DATA``, and ``jags`` on the path. Times are CPU time on one
core. Each sampler's includes its warm-up; ours is the whole call, with reading and checks, once the
libraries are imported and the kernels compiled. Both give the lowest bulk ESS of a rate or sd.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
from measuring import compile_seconds, cpu_seconds
from scipy import special

import allee

FOLDER = Path(os.environ.get("ALLEE_REFERENCE_DATA", "."))
HOOPOE = [FOLDER / f"hoopoe_{name}.csv" for name in ("counts", "captures", "broods")]
NAMES = {"sj": "juvenile_survival", "sa": "adult_survival", "p": "recapture", "f": "fecundity"}
NAMES |= {"m": "immigrants"}
SDS = {"sdj": "juvenile_survival_sd", "sda": "adult_survival_sd", "sdf": "fecundity_sd"}
MODEL = """model {
  sj ~ dunif(0, 1); sa ~ dunif(0, 1); p ~ dunif(0, 1); f ~ dunif(0, 20); m ~ dunif(0, 100)
  %s
  first ~ dcat(flat); N[1] <- first
  for (t in 1:T) { count[t] ~ dpois(N[t]); young[t] ~ dpois(broods[t] * ft[t]) }
  for (t in 1:(T - 1)) {
    R[t] ~ dpois(0.5 * ft[t] * st[1, t] * N[t]); S[t] ~ dbin(st[2, t], N[t]); I[t] ~ dpois(m)
    N[t + 1] <- R[t] + S[t] + I[t]
    for (a in 1:2) {
      q[a, t, t] <- st[a, t] * p
      for (k in (t + 1):(T - 1)) { q[a, t, k] <- q[a, t, k - 1] * (1 - p) * st[2, k] }
      q[a, t, T] <- 1 - sum(q[a, t, t:(T - 1)])
      marray[a, t, t:T] ~ dmulti(q[a, t, t:T], released[a, t])
    }
  }
}"""
CONSTANT = "for (t in 1:T) { st[1, t] <- sj; st[2, t] <- sa; ft[t] <- f }"
YEARLY = """sdj ~ dunif(0, 2); sda ~ dunif(0, 2); sdf ~ dunif(0, 2)
  for (t in 1:T) {
    lj[t] ~ dnorm(logit(sj), 1 / sdj^2); st[1, t] <- ilogit(lj[t])
    la[t] ~ dnorm(logit(sa), 1 / sda^2); st[2, t] <- ilogit(la[t])
    lf[t] ~ dnorm(log(f), 1 / sdf^2); ft[t] <- exp(lf[t])
  }"""


def in_r(**arrays: object) -> str:
    """Arrays in the format of R's ``dump``."""
    lines = []
    for name, value in arrays.items():
        cells = f"c({', '.join(map(str, np.ravel(value, 'F').tolist()))})"
        shape = ", ".join(map(str, np.shape(value)))
        lines.append(f'"{name}" <- ' + (f"structure({cells}, .Dim=c({shape}))" if shape else cells))
    return "\n".join(lines) + "\n"


def jags_data() -> dict[str, object]:
    counts, captures, broods = (pd.read_csv(path, dtype={"ch": str}) for path in HOOPOE)
    years = len(counts)
    marray = np.zeros((2, years - 1, years), int)
    for history, age, animals in captures.to_numpy():
        seen = [t for t, mark in enumerate(history) if mark == "1"]
        for t, later in zip(seen, [*seen[1:], years], strict=True):
            if t < years - 1:
                marray[int(age == "adult" or t > seen[0]), t, later - 1] += animals
    tables = {"count": counts["count"], "broods": broods["broods"], "young": broods["young"]}
    return tables | {"T": years, "flat": [1] * 200, "marray": marray, "released": marray.sum(2)}


def jags(yearly: bool, steps: int) -> tuple[float, dict[str, np.ndarray]]:
    """The CPU seconds and the draws of four chains, after 1,000 steps of warm-up."""
    names, data = NAMES | (SDS if yearly else {}), jags_data()
    thirds = np.full(len(np.ravel(data["count"])) - 1, 22)
    script = ['model in "model"', 'data in "data"', "compile, nchains(4)"]
    script += [f'parameters in "start{k}", chain({k})' for k in range(1, 5)]
    script += ["initialize", "adapt 500", "update 500", *(f"monitor {name}" for name in names)]
    files = {"model": MODEL % (YEARLY if yearly else CONSTANT), "data": in_r(**data)}
    files["script"] = "\n".join([*script, f"update {steps}", "coda *", ""])
    for k in range(1, 5):
        start = in_r(sj=0.1, sa=0.4, p=0.7, f=6, m=20, first=40, R=thirds, S=thirds, I=thirds)
        seeded = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {k}\n'
        files[f"start{k}"] = start + seeded
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        before = sum(os.times()[2:4])
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        seconds = sum(os.times()[2:4]) - before
        order = Path(folder, "CODAindex.txt").read_text().split()[::3]
        chains = [np.loadtxt(Path(folder, f"CODAchain{k}.txt"))[:, 1] for k in range(1, 5)]
    draws = np.reshape(chains, (4, len(order), steps))
    return seconds, {names[name]: draws[:, j] for j, name in enumerate(order)}


def many_animals(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulated histories of ten years, a row for each animal."""
    first, mass = rng.integers(9, size=(count, 1)), rng.normal(size=count)
    lasts = rng.random((count, 10)) < special.expit(0.5 + 0.4 * mass)[:, None]
    alive = np.cumprod(lasts | (np.arange(10) <= first), axis=1) * (np.arange(10) >= first)
    seen = alive * ((rng.random((count, 10)) < 0.5) | (np.arange(10) == first))
    histories = ["".join(map(str, row)) for row in seen.tolist()]
    return pd.DataFrame({"ch": histories, "sex": rng.choice(["f", "m"], count), "mass": mass})


def first_fit() -> object:
    return allee.integrate(*HOOPOE, immigration=True, draws=100, max_steps=12, seed=1)


def main() -> None:
    first_fit()
    allee.integrate(*HOOPOE, yearly=True, draws=100, max_steps=12, seed=1)  # imports nutpie
    geese = partial(allee.fit_captures, FOLDER / "geese_captures.csv", "state", "state")
    many = partial(allee.fit_captures, many_animals(100_000, np.random.default_rng(1)))
    geese()
    for name, work in {
        "geese": geese,
        "100,000 animals, sex * time and time": partial(many, "sex * time", "time"),
        "100,000 animals, each with its own mass": partial(many, "mass"),
    }.items():
        seconds, fit = cpu_seconds(work)
        print(f"{name}: {seconds:.2f} s, and {cpu_seconds(fit.summary)[0]:.2f} s for its summary")
    for yearly in (False, True):
        seconds, draws = jags(yearly, 5000)
        theirs = min(float(arviz.ess(chains)) for chains in draws.values()) / seconds
        print(f"yearly={yearly}: JAGS, {theirs:.0f} effective draws a second, in {seconds:.0f} s")
        runs = []
        for seed in range(1, 6):
            work = partial(allee.integrate, *HOOPOE, immigration=True, yearly=yearly, seed=seed)
            seconds, post = cpu_seconds(work)
            ours = post.diagnostics.loc[list(draws), "ess_bulk"].min() / seconds
            apart = max(abs(post.draws[k].mean() - v.mean()) / v.std() for k, v in draws.items())
            runs.append((seconds, ours, ours / theirs, apart))
        columns = ["seconds", "draws a second", "times JAGS", "means apart, in sds"]
        print(pd.DataFrame(runs, columns=columns).agg(["min", "median", "max"]).round(2))
    print(f"compiling, once for an installation: {compile_seconds(__file__):.0f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(cpu_seconds(first_fit)[0]) if "--first-fit" in sys.argv else main()
