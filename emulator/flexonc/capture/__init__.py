"""Captures of the air: writing them, and reading them with Scapy, Wireshark or `flexonc trace`."""
