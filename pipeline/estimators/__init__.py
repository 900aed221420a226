"""Visits to measurements and to a model."""
