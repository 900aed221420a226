"""A package, so that no stray `tests` from a dependency hides the helpers here."""
