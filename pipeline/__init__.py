"""The private stages of Queuecast. The public API is the `queuecast` package."""
