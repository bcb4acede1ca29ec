"""Sources against a simultaneous intracranial recording."""
