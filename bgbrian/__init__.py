"""Basal ganglia, thalamus and deep brain stimulation models on Brian2."""
