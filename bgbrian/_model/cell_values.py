"""Giving a population's constants the values under `set` and `vary` in a circuit file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from brian2.utils.stringtools import word_substitute

from bgbrian._messages import InputError
from bgbrian._model.circuit import Population
from bgbrian._model.model import Model, build_model
from bgbrian._model.spiking import INITIAL, start_line
from bgbrian._model.spread import is_spread, read_spread


def with_values(
    where: str,
    population: Population,
    values: Mapping[str, Any],
    names: Mapping[str, str] | None = None,
    *,
    are_spreads: bool = False,
) -> Population:
    """`names` says what the entry's names are called in the cell."""
    names = names or {}
    for key, value in values.items():
        name = names.get(key, key)
        model = _with_start(population.model, name)
        unit, spreads = model._constant(name).unit, population.spreads
        if isinstance(value, list) and len(value) != population.size:
            raise InputError(f"{key} lists {len(value)} values for {population.size} cells.")
        if are_spreads or is_spread(value, unit):
            readable = {known: constant.line.unit for known, constant in model._constants.items()}
            renamed = word_substitute(value, names) if isinstance(value, str) else value
            spread = read_spread(where, name, renamed, unit, readable | {"i": "1", "N": "1"})
            if name in spread.reads and name not in population.model._constants:
                raise InputError(f"{key} reads itself, but has no value yet. Give it one under 'set'.")
            if are_spreads and name not in spread.reads:
                raise InputError(
                    f"under 'vary', {key} must be an expression that reads {key}. Others go under 'set'."
                )
            spreads += (spread,)
        else:
            model = model.set(**{name: value})
        population = replace(population, model=model, spreads=spreads)
    return population


def _with_start(model: Model, name: str) -> Model:
    """With a constant for `name`, if that is the start of a state."""
    state = model._by_name.get(name.removesuffix(INITIAL))
    if name in model._constants or not (name.endswith(INITIAL) and state and state.is_state):
        return model
    return build_model(model.name, [*(line for line in model._lines if line.name != name), start_line(state)])
