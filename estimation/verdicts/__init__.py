"""Hypothesis tests, the rivals that an Allee effect must beat, and checks for misfit."""
