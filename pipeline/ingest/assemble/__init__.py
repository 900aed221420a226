"""From records to the visits of whole jobs, in pieces."""
