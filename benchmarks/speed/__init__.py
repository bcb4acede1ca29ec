"""Farfield and its peers side by side. `make bench` writes docs/methods/performance.md."""
