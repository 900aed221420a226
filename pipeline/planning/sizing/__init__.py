"""The cheapest servers that meet the objectives."""
