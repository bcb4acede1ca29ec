"""The `simulation` and `score` jobs."""
