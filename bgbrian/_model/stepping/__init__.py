"""Stable second-order moves of a cell's states, derived from its equations as Brian2 statements."""

FAST_METHOD = "staggered"
