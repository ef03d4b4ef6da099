"""What the reader of a decision must be told of its action and its answer."""

import math

from allee.common.notes import Call, Note, Option, detail, doubt
from allee.common.wording import rounded
from allee.estimation.core.parts import Forecasting
from allee.forecasting.decisions.problem import Problem
from allee.forecasting.decisions.question import Question
from allee.forecasting.decisions.ranges import census_counts
from allee.forecasting.decisions.result import Decision
from allee.forecasting.decisions.terms import HARVESTS
from allee.forecasting.goals import DIVERSITY, PERSISTENCE
from allee.forecasting.risks import along_paths, few_on_the_way, may_pass_through_few
from allee.forecasting.wording import simulated_chance
from allee.models.process import Process

_MANY_LOST = 0.1


def _founder_notes(problem: Problem, result: Decision) -> list[str]:
    """What a founder is, and how far the data bear out the answer."""
    notes = [problem.inputs.model.founding(problem.inputs.draws, problem.female_founders).note]
    if not problem.process.counts_individuals:
        notes.append("If the census recorded densities or an index, founders are in that unit.")
    for fit in problem.inputs.fits:
        notes += Forecasting.of(fit.likelihood).release_cautions(
            result.answer, problem.basis.estimated.keys()
        )
    if (counts := census_counts(problem)).size and counts[-1]:
        notes.append(
            Note(
                f"This founds a new population, and leaves out the {rounded(counts[-1])} last "
                "counted. To top those up, ask for releases with ",
                Call("amount_needed"),
                ".",
                code="new-population",
            )
        )
    if result.share_unreachable and problem.horizon < math.inf:
        notes.append(
            Note(
                "Even a declining population lasts longer if larger: ",
                Option("most"),
                " searches further.",
            )
        )
    return notes


def action_notes(problem: Problem, result: Decision) -> list[str]:
    """What the amount means, and what it leaves out."""
    if problem.action == "founders":
        return _founder_notes(problem, result)
    if problem.action == "n0":
        return ["A knock-down is given as the size left at time 0, and not the number removed."]
    if problem.action == "releases":
        alive = "into an empty site" if problem.fewest else "on top of those alive"
        waits = " No loss counts before the last." if problem.process.waits_for_releases else ""
        return [f"Releases are at times 1 to {problem.years}, {alive}.{waits}"]
    if problem.action == "sterile_males":
        return [
            "Sterile males are given as the number present at all times, each as competitive as a "
            "wild male. To hold it, release that number times their death rate in each unit of "
            "time."
        ]
    takes = problem.action in HARVESTS and problem.aim.goal == PERSISTENCE
    if takes and problem.horizon < math.inf:
        return [
            "The limit is on the risk by the horizon only. This harvest may leave the population "
            "small or declining: forecast it further, or set a threshold."
        ]
    return []


def left_out(problem: Problem, amount: float) -> list[str]:
    """The losses at this amount that a target for gene diversity does not count."""
    if problem.aim.goal != DIVERSITY:
        return []
    risk = problem.forecast_at(amount).probability
    text = (
        "Gene diversity is a share of that in the founders' source, averaged over the populations "
        f"that last. With this amount the chance of {problem.process.event} is "
        f"{simulated_chance(risk, problem.paths)}."
    )
    return [doubt(text, code="survivors-only") if risk > _MANY_LOST else text]


def models_differ(problem: Problem, question: Question, amount: float) -> list[Note]:
    """The doubt that a forecast with this amount would give, if its models disagree."""
    nearest = min(question.solved, key=lambda index: abs(question.amounts.value(index) - amount))
    risk = "the risk" if problem.aim.size is None else "the risk of falling short"
    what = f"at an amount of {amount:,.10g}, {risk}"
    return problem.inputs.disagreement(question.solved[nearest], what)


def passing_few(problem: Problem, process: Process) -> list[Note]:
    """The doubt that a forecast of this process would give, if its paths linger at a few."""
    if problem.horizon == math.inf or not may_pass_through_few(process):
        return []
    times, executor = process.default_times(problem.horizon), problem.solver.executor
    return few_on_the_way(process, along_paths(process, times, None, problem.seed, executor, None))


def search_notes(question: Question, result: Decision) -> list[str]:
    """How noisy the draws' own answers are, and a doubt if the risk turned back."""
    notes: list[str] = []
    if question.solver.repeats and len(question.own_rows) > 1:
        text = (
            f"The answers of {len(question.own_rows):,} single draws come from "
            f"{question.own_solver.repeats:,} paths a trial, whose noise widens their band. Each "
            f"is found to within {question.own_tolerance:.0%}."
        )
        notes.append(detail(text))
    if turn := question.turn():
        word = "better" if question.goal.least else "worse"
        notes.append(
            doubt(
                f"More is not always {word}: the {result.quantity} turns back between "
                f"{turn[0]:g} and {turn[1]:g}. The answer is the first amount to cross the target, "
                "so read the whole curve.",
                code="not-monotone",
            )
        )
    return notes


def beyond_counts(problem: Problem, answer: float) -> list[Note]:
    """A doubt, if the answer puts a counted population at a size that its counts never saw."""
    counts = census_counts(problem)
    if not (counts.size and math.isfinite(answer)):
        return []
    if problem.action == "n0" and answer < counts.min():
        side = f"below the lowest count, {rounded(counts.min())}"
    elif problem.action in ("founders", "releases") and answer > counts.max():
        side = f"above the highest count, {rounded(counts.max())}"
    else:
        return []
    text = f"The answer is beyond the data: it is {side}, so it rests on the model alone."
    return [doubt(text, code="beyond-data")]
