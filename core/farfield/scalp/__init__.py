"""Deep sources in scalp EEG."""
