"""The result document and its renderers. Private; imports nothing from `pipeline`."""
