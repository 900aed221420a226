"""Two periods of one system: what changed between them, and how much of the change in waiting each change explains."""
