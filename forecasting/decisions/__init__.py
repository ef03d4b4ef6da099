"""What to do about a risk: how much of an action is enough, and which plan is best."""

from allee.forecasting.decisions.absence import Absence, chance_gone
from allee.forecasting.decisions.actions import (
    founders_needed,
    largest_harvest,
    sterile_males_needed,
)
from allee.forecasting.decisions.needed import amount_needed
from allee.forecasting.decisions.planning import plan_releases
from allee.forecasting.decisions.release_plans import ReleasePlans
from allee.forecasting.decisions.result import Decision
from allee.forecasting.decisions.scenarios import compare_scenarios
from allee.forecasting.decisions.scenarios_result import Scenarios

__all__ = [
    "Absence",
    "Decision",
    "ReleasePlans",
    "Scenarios",
    "amount_needed",
    "chance_gone",
    "compare_scenarios",
    "founders_needed",
    "largest_harvest",
    "plan_releases",
    "sterile_males_needed",
]
