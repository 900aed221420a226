"""The renderers of the result document. Private; of the pipeline they import only `core` and `results`."""
