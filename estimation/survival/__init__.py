"""Life tables and death rates."""

from allee.estimation.survival.actuarial import LifeTable, life_table
from allee.estimation.survival.death_rate import fit_death_rate

__all__ = ["LifeTable", "fit_death_rate", "life_table"]
