"""The reference codec: Scapy itself builds and dissects every frame."""

import struct
from typing import Any, Generic

from scapy.fields import FieldLenField, PacketListField, StrField
from scapy.packet import Packet, Raw

from flexoncd.wire.codec import MalformedFrame, V, Values, bodies


class ScapyCodec(Generic[V]):
    """Slow, and the measure of the compiled codec."""

    def __init__(self, head: type[Packet], values: Values) -> None:
        self._head = head
        self._bodies = bodies(head)
        self._values = values
        self._layers = {value: layer for layer, value in values.items()}

    def encode(self, value: V) -> bytes:
        return bytes(self._head() / self._to_layer(value))

    def decode(self, data: bytes) -> V:
        if not data or data[0] not in self._bodies:
            raise MalformedFrame("unknown version or kind")
        try:
            value: V = self._to_value(self._bodies[data[0]](data[1:]))
        except struct.error:
            raise MalformedFrame("cut short") from None
        return value

    def _to_layer(self, value: Any) -> Packet:
        fields = value._asdict()
        payload = fields.pop("payload", b"")
        for name, field in fields.items():
            if isinstance(field, tuple):
                fields[name] = [self._to_layer(item) for item in field]
        layer = self._layers[type(value)](**fields)
        return layer / Raw(payload) if payload else layer

    def _to_value(self, layer: Packet) -> Any:
        """Scapy forgives missing bytes and spare ones, so both are checked here."""
        if type(layer) not in self._values:
            raise MalformedFrame("cut short")
        fields: dict[str, Any] = {}
        for field in layer.fields_desc:
            content = layer.getfieldval(field.name)
            if isinstance(field, PacketListField):
                fields[field.name] = tuple(self._to_value(item) for item in content)
            elif not isinstance(field, StrField) and field.name not in layer.fields:
                raise MalformedFrame("cut short")
            elif not isinstance(field, FieldLenField):
                fields[field.name] = content
            elif content != len(layer.getfieldval(field.length_of or field.count_of or "")):
                raise MalformedFrame("cut short")
        value = self._values[type(layer)]
        if "payload" in value._fields:
            fields["payload"] = layer.payload.original if layer.payload else b""
        elif layer.payload:
            raise MalformedFrame("wrong length")
        return value(**fields)
