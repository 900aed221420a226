"""Open networks: QNA, variability functions and RQNA."""

from ...model.features import OF_LOGGED_JOBS, QUEUE_RULES, Feature

SUPPORTS = OF_LOGGED_JOBS | QUEUE_RULES | {Feature.OPEN, Feature.MULTIPLIER}
