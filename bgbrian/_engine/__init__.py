"""From equations and settings to Brian2 objects, and from those to spikes and traces. Knows no paper."""
