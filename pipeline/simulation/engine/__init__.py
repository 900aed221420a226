"""The event engine, for replay and for models alike. Start at layout.py, and then events.py."""
