"""What every separation method returns."""

from dataclasses import dataclass

from farfield._types import Floats


@dataclass(frozen=True)
class Rotation:
    unmixing: Floats
    """(components, components): from whitened data to sources of any scale and order."""
    converged: bool
    n_iter: int
