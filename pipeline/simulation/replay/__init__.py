"""Trace-driven simulation: the logged jobs go through the engine again."""

from ...model.features import QUEUE_RULES, STRUCTURES, Feature

SUPPORTS = QUEUE_RULES | STRUCTURES | {Feature.OPEN, Feature.CLOSED, Feature.RATES_WITH_WAITING_ROOM}
