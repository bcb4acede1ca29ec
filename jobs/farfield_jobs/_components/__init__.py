"""The `separation` job, and what later jobs read from it."""
