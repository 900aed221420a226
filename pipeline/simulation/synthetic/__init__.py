"""A model's jobs, drawn at random and run through the engine."""

from ...model.features import OF_LOGGED_JOBS, QUEUE_RULES, STRUCTURES, Feature

SUPPORTS = OF_LOGGED_JOBS | QUEUE_RULES | STRUCTURES | {Feature.OPEN, Feature.CLOSED, Feature.RATES_WITH_WAITING_ROOM}
