"""Markers of epileptic activity in a time course."""
