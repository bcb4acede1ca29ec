"""Surfaces, segmentations and images of a head, and the MNI template."""
