"""The models in which results are answered and stored."""
