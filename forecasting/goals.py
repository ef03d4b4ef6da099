"""What is wanted for a population, and the words that follow from it."""

PERSISTENCE, RECOVERY, ERADICATION = "persistence", "recovery", "eradication"
DIVERSITY = "diversity"
GOALS = (PERSISTENCE, ERADICATION)
"""Those that a forecast may state. A decision may also aim at `RECOVERY` or gene `DIVERSITY`."""
SURE = 0.95
"""The chance of the goal for which a size is given beside a critical size."""


def event_for(goal: str, event: str) -> str:
    """A process's event, as one with this goal would name it."""
    if goal != ERADICATION:
        return event
    return event.replace("quasi-extinction", "suppression").replace("extinction", "eradication")
