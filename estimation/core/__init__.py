"""Fits, intervals, tests and MCMC, written once against `Likelihood`."""
