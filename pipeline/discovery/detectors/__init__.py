"""A detector to a file. table.py lists them."""
