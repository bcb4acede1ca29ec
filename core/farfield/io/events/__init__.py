"""Events from tables and marker files."""
