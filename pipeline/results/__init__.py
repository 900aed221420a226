"""The result document, and every notice that can stand in it."""
