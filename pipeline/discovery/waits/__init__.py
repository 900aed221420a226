"""What the waits of a log show: a queue of visits, and the scoring of any account of them. Start at scoring.py."""
