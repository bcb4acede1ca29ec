"""From a map to a position, and how far to trust it."""
