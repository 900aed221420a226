"""Bringing the store up to date with the logs, each line exactly once."""
