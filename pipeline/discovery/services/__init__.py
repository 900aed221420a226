"""What web services need beyond the rest: their call graph, their pools where no start is logged, and their CPU."""
