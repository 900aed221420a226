"""Fleets: the scheduler of a batch cluster, and the autoscaler of a pool of workers."""
