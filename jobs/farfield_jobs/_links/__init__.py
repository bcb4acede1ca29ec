"""The `coherence` and `comparison` jobs."""
