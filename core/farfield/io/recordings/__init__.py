"""Recordings: EDF, FIF, BrainVision and EEGLAB, behind one interface."""
