"""The farfield command and the Python client."""
