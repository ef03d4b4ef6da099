"""Posterior draws through simulators: risks and decisions."""
