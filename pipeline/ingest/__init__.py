"""Files to visits. Nothing after this stage knows a file format."""
