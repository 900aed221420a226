"""From trace logs to capacity reports and what-if answers."""

__version__ = "1.0.0"
