"""The `seeg-network` workflow, its markers and its report."""
