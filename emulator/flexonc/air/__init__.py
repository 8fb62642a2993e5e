"""The air: one shared 802.11 channel, and the clock of a run. docs/radio.md gives its rules."""
