"""Decisions from graded answers: headroom, sweeps, sizing and forecasts."""
