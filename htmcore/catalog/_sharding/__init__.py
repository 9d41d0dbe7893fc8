"""Catalogues split into ranges of ids, as partitions on one server or on several."""
