"""Farfield and its peers side by side. `make bench` writes the table in docs/performance.md."""
