"""Responses locked to events, for any kind of sensor."""
