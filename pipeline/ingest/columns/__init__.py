"""From a file's own columns to typed records under the roles' names."""
