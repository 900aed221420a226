"""A module to a format. `registry` lists them."""
