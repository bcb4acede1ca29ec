"""The `seeg-evoked` and `sweep` workflows, and their steps."""
