"""Trace-driven simulation: the logged jobs go through the engine again."""

from ...model.features import QUEUE_RULES, Feature

SUPPORTS = QUEUE_RULES | {Feature.OPEN, Feature.RATES_WITH_WAITING_ROOM}
