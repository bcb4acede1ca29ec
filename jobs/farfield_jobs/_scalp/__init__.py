"""The `scalp-deep-source` workflow and its steps."""
