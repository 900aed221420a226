"""Indices of dispersion and variability functions, from a log."""
