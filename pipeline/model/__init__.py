"""The network, its distributions, changes to it, and its TOML form."""
