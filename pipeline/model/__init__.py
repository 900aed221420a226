"""Stations, classes and their traffic; changes to them; and the one rule for overload."""
