"""The parts of a step that are no Brian2 statements: queues of spikes, sources of spikes, and a solver.

Each has its work in a C++ class of the templates, and does the same here for machines without a compiler.
In the C++ text, `<owner.name>` stands for a Brian2 variable's array.
"""
