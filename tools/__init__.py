"""Code for building, testing and documenting htmcore. None of it is installed."""
