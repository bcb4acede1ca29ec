"""Registered PACS, studies and links."""
