"""The result's tables, for the page, the terminal and CSV."""
