"""From measurements to a model: how each station is run, where the user has not stated it."""
