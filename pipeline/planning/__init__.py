"""Predictions to decisions: backtests, headroom, sizing and forecasts."""
