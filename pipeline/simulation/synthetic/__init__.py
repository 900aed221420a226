"""A model's jobs, drawn at random and run through the engine."""

from ...model.features import OF_LOGGED_JOBS, QUEUE_RULES, STRUCTURES, Feature

_OF_MODELS = {Feature.OPEN, Feature.CLOSED, Feature.MULTIPLIER, Feature.RATES_WITH_WAITING_ROOM}
SUPPORTS = OF_LOGGED_JOBS | QUEUE_RULES | STRUCTURES | _OF_MODELS
