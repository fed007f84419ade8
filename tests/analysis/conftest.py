import pytest

from bgbrian import load_model


@pytest.fixture
def normal_form(write):
    """A model in x = v/(10 mV), further states without units, the parameter mu, and time in ms."""

    def build(x, extra="", **others):
        lines = [f"dv/dt = 10*mV/ms * ({x}) : volt", "x = v/(10*mV) : 1", "mu = 0 : 1", extra]
        lines += [f"d{name}/dt = ({rate})/ms : 1" for name, rate in others.items()]
        return load_model(write("form.eqs", "\n".join(lines)))

    return build
