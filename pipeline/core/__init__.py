"""What every stage uses: errors, units and their wording, time, random draws, workers and files."""
