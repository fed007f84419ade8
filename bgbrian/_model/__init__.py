"""Equation files: reading them, checking them, and what follows from them symbolically."""
