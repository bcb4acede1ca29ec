"""The science of Farfield. Research software, not a medical device."""
