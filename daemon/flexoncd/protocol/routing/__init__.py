"""Routing: static, or DSDV. Both also know the forwarding tables of a node's neighbours."""
