"""From what a study found to its answer, its cautions and its report."""
