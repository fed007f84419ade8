"""Which value a setting gets. This is the one place that says so.

From the strongest: what the user set or the experiment sweeps, then what a choice stands for (a later choice
in the protocol beats an earlier one), then the defaults, and last the model and circuit files.
"""

from collections.abc import Collection, Mapping
from typing import Any

from bgbrian._experiment.settings import Setting
from bgbrian._model.circuit import Circuit


def implied_values(
    settings: Mapping[str, Setting], chosen: Mapping[str, str], stronger: Collection[str], circuit: Circuit
) -> dict[str, Any]:
    """What the `chosen` options stand for, as written, apart from the `stronger` names."""
    taken = {identity(circuit, name) for name in stronger}
    implied: dict[Any, tuple[str, Any]] = {}
    for name in filter(chosen.__contains__, settings):
        for key, value in settings[name].choices[chosen[name]].items():
            implied[identity(circuit, key)] = key, value
    return dict(entry for which, entry in implied.items() if which not in taken)


def identity(circuit: Circuit, name: str) -> str | tuple[str, str]:
    """The same for a constant with and without its population."""
    return circuit.locate(name) if circuit.has(name) else name
