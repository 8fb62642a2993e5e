"""Scenarios: what they hold, how they are read, and whether they can run."""
