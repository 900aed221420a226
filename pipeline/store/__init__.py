"""Scheduled runs: the Parquet store and the history of results."""
