from allee.models.populations.stages.model import StageModel


def population_of(structure):
    return StageModel(structure.cycle)
