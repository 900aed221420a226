"""Open networks: QNA, variability functions and RQNA."""

from ...model.features import OF_LOGGED_JOBS, QUEUE_RULES, Feature

_STRUCTURES = {Feature.POOL, Feature.SPLIT, Feature.ROUND_ROBIN, Feature.SLOWDOWN, Feature.PRIORITY_IN_STRUCTURE}
SUPPORTS = OF_LOGGED_JOBS | QUEUE_RULES | _STRUCTURES | {Feature.OPEN, Feature.MULTIPLIER}
