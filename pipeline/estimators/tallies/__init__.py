"""Counts and sums that merge from piece to piece. Logs, replays and simulations are all measured by these."""
