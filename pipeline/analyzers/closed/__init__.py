"""Closed networks: MVA, convolution, Schweitzer's approximation and Norton's theorem."""

from ...model.features import OF_LOGGED_JOBS, Feature

SUPPORTS = OF_LOGGED_JOBS | {Feature.CLOSED, Feature.MULTIPLIER, Feature.POOL, Feature.SPLIT, Feature.SLOWDOWN}
