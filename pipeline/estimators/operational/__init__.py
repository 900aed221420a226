"""Operational analysis (Buzen and Denning 1980): exact counts by the number present."""
