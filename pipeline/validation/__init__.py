"""From predictions to graded answers: the table of methods, backtests, ranges and grades."""
