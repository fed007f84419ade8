"""The teaching page: one HTML file that simulates the relay cell in JavaScript derived from its equations."""
