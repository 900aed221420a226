"""One compiled event engine, for replay and for models."""
