"""What results say of single channels."""

from farfield._types import Answer


class LeftOut(Answer):
    """A channel or a contact that is not used."""

    name: str
    reason: str
