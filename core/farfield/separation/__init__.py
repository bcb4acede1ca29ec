"""Blind source separation, and what each component is."""
