"""What a file is, whether it is whole, and what was understood of it."""
