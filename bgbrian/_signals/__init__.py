"""Stimuli, event times and scores. They know nothing of Brian2 or of any paper. Times are in ms."""
