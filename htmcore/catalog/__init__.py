"""Catalogues in PostgreSQL: loading, indexing, searching, matching and sharding them."""
