"""Contents before names: what the rows show, the tests of a mapping against it, and proposals."""
