"""Links between time courses, and who leads."""
