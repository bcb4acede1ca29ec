"""Open a connection to a PACS, in the protocol that its address names."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from farfield_pacs._address import Address

if TYPE_CHECKING:
    from farfield_pacs._peer import Peer


@contextmanager
def connect(address: Address) -> Iterator["Peer"]:
    """Connect to a PACS. A protocol's library is imported only by the child that uses it."""
    peer: Peer
    if address.protocol == "dimse":
        from farfield_pacs._dimse import DimsePeer

        peer = DimsePeer(address)
    else:
        from farfield_pacs._dicomweb import WebPeer

        peer = WebPeer(address)
    with closing(peer):
        yield peer
