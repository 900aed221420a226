"""Open networks whose load or servers follow the clock."""
