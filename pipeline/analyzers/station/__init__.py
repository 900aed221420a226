"""Formulas for one station, and the distributions that they give."""
