"""What a link costs, for DSDV."""

from flexoncd.protocol.routing.neighbour import Neighbour


class Metric:
    """The hop count. All nodes of a mesh must use the same metric."""

    def observe(self, link: Neighbour, missed: int, update_bytes: int, now: int) -> None:
        """An update came over this link, after `missed` that did not."""

    def quality(self, link: Neighbour) -> float:
        """The share of the neighbour's frames that arrive, as this node advertises it."""
        return link.quality

    def cost(self, link: Neighbour, index: int, degree: int) -> int:
        """Of a two-way link from node `index`, which hears `degree` nodes."""
        return 1
