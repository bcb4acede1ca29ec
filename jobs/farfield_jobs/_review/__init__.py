"""What a reviewer looks at, computed from the artifacts of a finished job."""
