"""The first passes over a log: its extent, the periods to study, and the times that it lacks."""
