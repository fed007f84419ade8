"""The variables that the engine gives each synapse, beside its states."""

OWN = "bg_syn_"  # begins the name of each variable of a synapse, as Brian2 lets none be a cell's too
WEIGHT, SALT, LAG, NUMBER, LAST_UPDATE = (OWN + name for name in ("weight", "salt", "lag", "number", "last"))
ARRIVAL = OWN + "arrival"  # the time at which the spike reaches the synapse


def linearised_names(number: int) -> list[str]:
    """Of an output's value at the start of the step, and of its slopes by `v_post` and by `v_pre`."""
    return [f"{OWN}{part}{number}" for part in ("level", "post_slope", "pre_slope")]


def seen_name(name: str) -> str:
    return f"{name}_seen"
