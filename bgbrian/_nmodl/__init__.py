"""NEURON's .mod files as equation files.

`source` and `mechanism` read a file, `interpreter` and `dynamics` turn its statements into formulas,
`host` ties them to a cell, and `translate` writes them out. `verify` compares the result with NEURON.
"""
