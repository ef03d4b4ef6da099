"""What to do about a risk: how many to release, how many to take, and which plan is best."""

from allee.forecasting.decisions.actions import (
    founders_needed,
    largest_harvest,
    sterile_males_needed,
)
from allee.forecasting.decisions.result import Decision
from allee.forecasting.decisions.scenarios import Scenarios, compare_scenarios

__all__ = [
    "Decision",
    "Scenarios",
    "compare_scenarios",
    "founders_needed",
    "largest_harvest",
    "sterile_males_needed",
]
