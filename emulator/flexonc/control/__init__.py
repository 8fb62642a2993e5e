"""The controller: it starts the nodes, runs their flows and collects their counters."""
