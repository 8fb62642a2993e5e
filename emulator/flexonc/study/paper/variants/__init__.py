"""Schemes that differ from a shipped one in a single mechanism, to find causes."""
