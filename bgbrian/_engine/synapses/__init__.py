"""Synapses in the engine: their plan, their start, their statements and their Brian2 objects."""
