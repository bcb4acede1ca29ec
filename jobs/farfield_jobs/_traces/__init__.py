"""Signals reduced to what a screen can show."""
