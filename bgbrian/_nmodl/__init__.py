"""NEURON's .mod files as equation files.

`source` and `mechanism` read a file, and `interpreter` and `dynamics` turn its statements into formulas.
`section` and `joining` connect several files with each other and with a `host`, and `translate` writes them
out. `verify` and `firing` compare the result with NEURON, which `reference` runs.
"""
