"""The Cormack-Jolly-Seber likelihood and its multistate form, given each animal's first capture.

An animal survives an interval at the rate of the state that it leaves, then moves, and is seen at
the rate of the state that it reaches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.datasets.table import Table
from allee.estimation.captures import checks
from allee.estimation.captures.density import Cells, log_captures_of_each
from allee.estimation.captures.histories import ages_of, codes_of
from allee.estimation.captures.parts import (
    CaptureForecasts,
    CaptureRemarks,
    Resightings,
)
from allee.estimation.captures.rates import Moves, Rate, rate_of, written
from allee.estimation.captures.releases import Releases, distinct_rows, sighted
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.formula_text import translate
from allee.estimation.core.parameters import Array, Parameter
from allee.estimation.search.ridges import Ridges, ridges
from allee.estimation.search.surface import Search
from allee.estimation.verdicts.testing import Nesting, RatioTest

MODEL = "apparent survival"
BUILT_IN = ("time", "trend", "state", "since_marking", "trap")
"""The variables that a formula may use without a column."""


class CaptureLikelihood(Likelihood, Search, RatioTest):
    """Multinomial fates of each release; see `fit_captures`.

    The log-likelihood is divided by `c_hat`. Releases are kept apart by the variables of the two
    formulas, and by any others in `apart`.
    """

    kind, has_gradient = "captures", True
    parts = (CaptureRemarks, CaptureForecasts, Resightings)
    references = ("Lebreton, Burnham, Clobert and Anderson 1992",)

    def __init__(
        self,
        table: Table,
        model: str,
        *,
        survival: str,
        recapture: str,
        occasions: Sequence[float],
        states: Sequence[str],
        covariates: Mapping[str, Sequence[Any]],
        oldest: float | None = None,
        c_hat: float = 1.0,
        apart: Sequence[str] = (),
    ) -> None:
        formulas = {"survival": survival, "recapture": recapture}
        design = {"occasions": occasions, "states": states, "covariates": covariates}
        super().__init__(
            table, model, **formulas, **design, oldest=oldest, c_hat=c_hat, apart=apart
        )
        self.times, self.states, self.c_hat = np.array(occasions, float), list(states), c_hat
        self.yearly, self.oldest = covariates, np.inf if oldest is None else oldest
        self.uses = {name: translate(formula)[1] for name, formula in formulas.items()}
        self.variables = list(dict.fromkeys([*self.uses["survival"], *self.uses["recapture"]]))
        if "trap" in self.uses["survival"]:
            raise DataError("trap is for the formula of recapture. Leave it out of survival's.")
        if c_hat != 1:
            self.method = f"quasi-likelihood with c-hat {c_hat:.4g}"
            self.measure = f"log-probabilities divided by a c_hat of {c_hat:.10g}"
        self.seen = seen = sighted(table, codes_of(table))
        if np.all(seen.after < 0):
            raise DataError(
                f"No animal of {table.source.name} was seen again, so survival cannot be told from "
                "recapture. Check that each row holds one animal's whole history."
            )
        self.age_at_marking, self.two_ages = ages_of(table)
        traits = self._traits(sorted({*self.variables, *apart}))
        self.releases = releases = Releases(seen, traits, len(self.times), len(states))
        self.response = releases.counts
        leaving, looking = np.flatnonzero(releases.can_leave), np.flatnonzero(releases.is_sighting)
        self.survival, rows = rate_of("survival", "apparent", survival, self._at(leaving, True))
        self.recapture, looks = rate_of("recapture", "", recapture, self._at(looking, False))
        pairs = (seen.state * len(states) + seen.went_to)[seen.after >= 0]
        moved = np.bincount(pairs, seen.animals[seen.after >= 0], len(states) ** 2)
        self.moves = Moves(states, moved.reshape(len(states), -1).astype(float))
        # A row of transitions is one survival, over one length of time, out of one state.
        gaps = np.diff(self.times)[releases.seen_at[leaving] - 1]
        steps = pd.DataFrame({"row": rows, "gap": gaps, "state": releases.seen_in[leaving]})
        steps, leaves = distinct_rows(steps)
        self._row, self._gap, self._source = (steps[name].to_numpy() for name in steps)
        self._even = bool(np.all(self._gap == 1))
        self._first_of_row = np.unique(self._row, return_index=True)[1]
        leave, look = np.zeros((2, len(self.response)), np.int64)
        leave[leaving], look[looking] = leaves, looks
        self.cells = Cells(releases.bounds, releases.state, leave, look)
        self._ridges: dict[tuple[bytes, bytes], Ridges] = {}

    # The variables of formulas

    def _traits(self, variables: Sequence[str]) -> pd.DataFrame:
        """What the variables need to know of each sighting."""
        seen = self.seen
        own = [name for name in variables if name not in (*BUILT_IN, *self.yearly, "age")]
        traits = self.table.frame[own].iloc[seen.row].reset_index(drop=True)
        if "age" in variables:
            traits["age"] = self._ages(seen.row, seen.marked, seen.occasion)
        if "since_marking" in variables:
            traits["since_marking"] = seen.before < 0
        return traits

    def _aged(self, ages: Array, since: np.ndarray, occasion: np.ndarray) -> Array:
        later = np.round(ages + self.times[occasion] - self.times[since], 9)
        return np.minimum(later, 1.0 if self.two_ages else self.oldest)

    def _ages(self, rows: np.ndarray, marked: np.ndarray, occasion: np.ndarray) -> Array:
        return self._aged(self.age_at_marking[rows], marked, occasion)

    def _at(self, cells: np.ndarray, leaving: bool) -> pd.DataFrame:
        """A formula's variables at these cells: survival's as their interval begins."""
        releases = self.releases
        release, first = releases.release[cells], releases.is_first[cells]
        interval = releases.seen_at[cells] - 1
        occasion = interval if leaving else interval + 1

        def trait(name: str) -> np.ndarray:
            return releases.traits[name].to_numpy()[release]

        def groups(codes: np.ndarray, *names: str) -> pd.Categorical:
            return pd.Categorical.from_codes(codes.astype(int), names)

        def variable(name: str) -> Any:
            if name in self.yearly:
                values = pd.Series(self.yearly[name])
                if not leaving and values.isna().any():
                    raise DataError(f"Recapture needs {name} at {self.times[-1]:g} too. Add it.")
                values = values.to_numpy(float if values.dtype.kind in "biuf" else object)
                return values[occasion if len(values) == len(self.times) else interval]
            match name:
                case "time":
                    return groups(occasion, *map(written, self.times.tolist()))
                case "trend":
                    return self.times[occasion]
                case "state":
                    return groups(releases.seen_in[cells], *self.states)
                case "trap":
                    return groups(first, "missed", "caught")
                case "since_marking":
                    return groups(first & trait(name), "later", "first")
                case "age":
                    ages = self._aged(trait(name), releases.occasion[release], occasion)
                    return groups(ages >= 1, "juvenile", "adult") if self.two_ages else ages
            return trait(name)

        names = self.uses["survival" if leaving else "recapture"]
        return pd.DataFrame({name: variable(name) for name in names}, pd.RangeIndex(len(cells)))

    @cached_property
    def checks(self) -> checks.Checks:
        """The tests of fit, within the groups and ages that the formulas tell apart."""
        frame, count = self.table.frame, len(self.times)
        own = [
            k for k in self.variables if k in frame and k not in (*BUILT_IN, *self.yearly, "age")
        ]
        grouping = [k for k in own if frame[k].dtype.kind != "f" or frame[k].nunique() <= 10]
        groups = np.tile(distinct_rows(frame[grouping])[1][:, None], count)
        if "age" in self.variables:
            marked = (codes_of(self.table) > 0).argmax(axis=1)[:, None]
            ages = self._ages(np.arange(len(frame))[:, None], marked, np.arange(count))
            levels, which = np.unique(ages, return_inverse=True)
            groups = groups * len(levels) + which.reshape(groups.shape)
        allowed = [checks.TRANSIENCE] if "since_marking" in self.uses["survival"] else []
        allowed += ["3.SM"] if "since_marking" in self.uses["recapture"] else []
        allowed += [checks.TRAP_RESPONSE] if "trap" in self.variables else []
        return checks.Checks(self.seen, groups, allowed)

    # The contract

    @property
    def title(self) -> str:
        kind = "multistate capture model" if len(self.states) > 1 else "capture model"
        return f"{kind} ({MODEL} ~ {self.survival.formula}, recapture ~ {self.recapture.formula})"

    @property
    def nobs(self) -> int:
        return int(self.releases.sizes.sum())

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.survival.parameters, *self.recapture.parameters, *self.moves.parameters)

    def split(self, params: Array) -> tuple[Array, Array, Array]:
        """The parameters of survival, of recapture and of moves."""
        first = len(self.survival.parameters)
        second = first + len(self.recapture.parameters)
        return params[:, :first], params[:, first:second], params[:, second:]

    def _evaluate(self, params: Array, response: Array, wanted: str) -> Array:
        """The "total", the "gradient" or the cells' "chances", for each parameter vector."""
        params = np.broadcast_to(params, (max(len(params), len(response)), params.shape[1]))
        own = self.split(params)
        survival, seen = self.survival.values(own[0]), self.recapture.values(own[1])
        lasting = survival[:, self._row] if self._even else survival[:, self._row] ** self._gap
        shares = self.moves.values(own[2])
        going = shares[:, self._source]
        moves = np.ascontiguousarray(lasting[:, :, None] * going)
        kept = slice(None if wanted == "gradient" else 0)
        d_moves, d_seen = np.zeros(moves[:, kept].shape), np.zeros(seen[:, kept].shape)
        chances = np.empty((len(params) if wanted == "chances" else 1, response.shape[1]))
        counts = np.require(response, float, ["C", "W"])
        totals = log_captures_of_each(
            self.cells, counts, moves, np.array(seen, order="C"), chances, d_moves, d_seen
        )
        if wanted == "chances":
            return chances
        if wanted == "total":
            return np.where(shares.min(axis=(1, 2)) < 0, -np.inf, totals / self.c_hat)
        d_lasting = np.einsum("brs,brs->br", d_moves, going)
        if not self._even:
            d_lasting *= self._gap * survival[:, self._row] ** (self._gap - 1)
        d_survival = np.add.reduceat(d_lasting, self._first_of_row, axis=1)
        slopes = [
            self.survival.slopes(own[0], survival, d_survival),
            self.recapture.slopes(own[1], seen, d_seen),
        ]
        if self.moves.parameters:
            leaves = np.arange(len(self.states))[:, None] == self._source
            slopes.append(self.moves.slopes(leaves @ (d_moves * lasting[:, :, None])))
        return np.hstack(slopes) / self.c_hat

    def chances(self, params: Array) -> Array:
        """The chance of each cell: (batch, cells)."""
        return self._evaluate(params, self.response[None], "chances")

    def log_likelihood(self, params: Array, response: Array) -> Array:
        return self._evaluate(params, response, "total")

    def log_likelihood_gradient(self, params: Array, response: Array) -> Array:
        return self._evaluate(params, response, "gradient")

    def pointwise(self, params: Array, response: Array) -> Array:
        terms = special.xlogy(response, np.maximum(self.chances(params), 0))
        return self.releases.totals(terms) / self.c_hat

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        return self.releases.draw(self.chances(params), rng)

    # The search

    def starts(self) -> Array:
        """Moves can give several maxima, so those get several starts."""
        lasting, moves = 0.6 ** (1 / np.median(self._gap)), self.moves.observed
        tried = [(0.5, moves)] + ([(0.8, 1e-4 * moves), (0.2, moves)] if len(moves) else [])
        return np.array(
            [[*self.survival.starts(lasting), *self.recapture.starts(p), *m] for p, m in tried]
        )

    @cached_property
    def is_chance(self) -> np.ndarray:
        """Whether each parameter is itself a chance, rather than part of a logit."""
        rates = (self.survival, self.recapture)
        direct = [rate.is_direct for rate in rates for _ in rate.parameters]
        return np.array(direct + [True] * len(self.moves.parameters))

    def find_ridges(self, point: Array, known: np.ndarray) -> Ridges:
        """The ridges of the design, or those through the estimates if there are as many.

        An estimate at a limit can make more: if nobody is seen in one year, only the product of the
        survivals on either side is known. A logit is level near any limit, so it is not asked.
        """
        if (key := (point.tobytes(), known.tobytes())) not in self._ridges:
            start = self.space.free(self.starts()[0])
            ordinary = self.space.natural(start + 0.3 * np.sin(1.0 + np.arange(len(start)) ** 2))
            scales = np.array([parameter.scale for parameter in self.parameters])
            general = ridges(self.chances, np.where(known, point, ordinary), scales * ~known)
            # Over an uneven interval, a survival below 0 has no power.
            inside = np.where(self.is_chance & (not self._even), np.maximum(point, 2e-4), point)
            own = ridges(self.chances, inside, (self.is_chance & ~known).astype(float))
            self._ridges[key] = own if own.anchors.sum() >= general.anchors.sum() else general
        return self._ridges[key]

    def ridges_of(self, solution: Solution) -> Ridges:
        """Those at a maximum, in which a parameter with no variance was known."""
        return self.find_ridges(solution.point, np.diag(solution.covariance) == 0)

    # Tests against other models

    def pooled_alike(self, other: Likelihood) -> tuple[Likelihood, Likelihood]:
        ours, theirs = self.table.frame, other.table.frame
        shared = ours.columns.intersection(theirs.columns)
        if not isinstance(other, CaptureLikelihood) or not ours[shared].equals(theirs[shared]):
            return self, other
        table = replace(self.table, frame=ours.join(theirs.drop(columns=shared)))
        apart = [k for k in (*self.variables, *other.variables) if k in table or k in BUILT_IN]
        both: dict[str, Any] = {"apart": apart}
        one, two = (
            CaptureLikelihood(table, MODEL, **each.options | both) for each in (self, other)
        )
        return one, two

    def nests(self, other: Likelihood) -> Nesting:
        if not isinstance(other, CaptureLikelihood) or not np.array_equal(self.times, other.times):
            return None
        leaving, looking = self.releases.can_leave, self.releases.is_sighting
        rows = [each._row[each.cells.leave[leaving]] for each in (self, other)]
        looks = [each.cells.look[looking] for each in (self, other)]
        within = _spans(self.survival, other.survival, rows)
        return "interior" if within and _spans(self.recapture, other.recapture, looks) else None

    def simulate_null(
        self, null: Likelihood, params: Array, observed: Array, rng: np.random.Generator
    ) -> Array:
        if self.c_hat != 1:
            raise ArgumentError(
                "A bootstrap cannot simulate overdispersion of unknown cause. Use ",
                Option("method", "asymptotic"),
                ".",
            )
        return null.simulate(params, rng)


def _spans(larger: Rate, smaller: Rate, rows: Sequence[np.ndarray]) -> bool:
    """Whether one rate can take any values that another can. `rows` are theirs, at each cell."""

    def columns(rate: Rate, own: np.ndarray) -> Array:
        effects = getattr(rate, "matrix", None)
        return (
            np.eye(len(rate.design))[own] if effects is None else np.c_[own * 0 + 1, effects[own]]
        )

    wide, narrow = map(columns, (larger, smaller), np.unique(rows, axis=1))
    return bool(np.allclose(wide @ np.linalg.lstsq(wide, narrow)[0], narrow, atol=1e-6))
