"""`flexonc-sr`: FlexONC with RecodingRule, switched on for each flow by SwitchRule."""

from flexoncd.protocol.coding import common_condition, is_suspect, recoding_rule
from flexoncd.protocol.context import Context
from flexoncd.protocol.packet import Packet
from flexoncd.protocol.switch_rule import SwitchRule
from flexoncd.schemes.flexonc import FlexOnc


class FlexOncSr(FlexOnc):
    """The paper's whole system."""

    def __init__(self, node: Context) -> None:
        super().__init__(node)
        self.switch = SwitchRule(node.settings, node.counters)

    def holds(self, node: int, packet: Packet) -> bool:
        condition = recoding_rule if packet.flow in self.switch.strict else common_condition
        return condition(self.node.routing, node, packet)

    def conditions_version(self) -> object:
        return self.node.routing.version, self.node.counters["recoding_rule_off"]

    def choose(self, now: int) -> list[Packet]:
        if now >= self.switch.expires_at:
            self.switch.expire(now)
        return super().choose(now)

    def on_packet(self, packet_id: int, flow: int, now: int) -> None:
        self.switch.hear(flow, now)

    def on_nack(self, packet: Packet, partners: list[Packet], now: int) -> None:
        for partner in partners:
            if partner is not packet and is_suspect(partner, packet):
                self.switch.blame(partner.flow)
