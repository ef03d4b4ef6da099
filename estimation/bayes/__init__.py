"""Posteriors: densities, the samplers that take them, their diagnostics, and averages."""
