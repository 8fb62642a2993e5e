"""The daemon's I/O, on asyncio: its links and MQTT."""
