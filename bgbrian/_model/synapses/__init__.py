"""Synapses as Brian2 text, and where their states can be kept without changing what that text means."""
