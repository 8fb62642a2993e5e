"""Namespaces and veths. They are anonymous, so they end with the processes that hold them."""
