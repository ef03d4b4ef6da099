"""Calibration by simulation; run it through ``benchmarks/calibrate.py``."""
