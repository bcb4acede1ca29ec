"""Studies on real recordings: normal SEEG, with and without real spikes added."""
