"""The result in words: the verdict, the terminal, Markdown and Prometheus."""
