"""FlexONC in which no neighbour gets a reply slot, and so none takes over."""

from collections.abc import Sequence

from flexoncd import FlexOnc, Packet


class Variant(FlexOnc):
    def backups(self, packets: list[Packet]) -> Sequence[int]:
        return ()
