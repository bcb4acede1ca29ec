"""The `meg-network` workflow."""
