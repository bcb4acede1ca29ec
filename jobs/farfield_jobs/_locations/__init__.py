"""The `localization` and `coverage` jobs."""
