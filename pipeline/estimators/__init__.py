"""What a log shows. No structure is inferred here."""
