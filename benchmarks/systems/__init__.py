"""Simulated systems whose true behaviour is known. The simulator shares no code with Queuecast.

core.py is the event loop and a first-come pool. modelled.py has the kinds of system that Discovery is meant to
recognise, unknown.py and unknown_platforms.py those that it is not, and questions.py draws their logs, questions and
true answers. tiers.py writes traces for timing.
pairs.py draws two periods of one system, and measures `compare` on them.
"""
