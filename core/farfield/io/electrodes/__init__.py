"""The coordinates of contacts, and the channels that they belong to."""
