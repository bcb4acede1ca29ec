"""The `farfield` command, and a Python client of the HTTP API."""

from farfield_cli._client import Client, ClientError

__all__ = ["Client", "ClientError"]
