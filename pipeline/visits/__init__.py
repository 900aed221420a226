"""A row for each job at each station, as a table and as plain arrays."""
