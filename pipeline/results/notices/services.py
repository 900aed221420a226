"""Notices about web services: their traces, access logs and CPU metrics."""

from .kind import FINE_PRINT, Kind

LOAD_GENERATOR = Kind(
    "load_generator",
    "The requests come from {stations}, which serves none itself. It is taken for a load generator, with no pool and "
    "no limit. If it has one, give --current-servers.",
    FINE_PRINT,
)
PATHS_FOLDED = Kind(
    "paths_folded",
    "{paths:,} paths make {classes:,} classes: ids are cut out, and rare paths go together. To keep one apart, mention "
    "it in a flag or the config.",
    FINE_PRINT,
)
