"""Blind source separation: whitening, Infomax, JADE and SOBI."""
