"""Readers of recordings, coordinates, events and anatomy, and exports."""
