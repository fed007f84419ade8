import sys

import numpy as np
import pytest

import bgbrian
from bgbrian.protocols.pyragas._laplace import contact_potential, solve_laplace

pytest.importorskip("skfem")


def test_a_point_source_gives_its_exact_second_derivatives_ever_better():
    def fixed(r, z):  # the plane of the source is left to insulate
        return np.where((z == 0) & (r > 0.5) & (r < 4), np.nan, 1 / np.hypot(r, z))

    r, z = np.meshgrid(np.linspace(1, 2.5, 30), np.linspace(0, 2, 30))
    distance, errors = np.hypot(r, z), []
    for count in (21, 41):
        potential = solve_laplace(np.linspace(0.5, 4, count), np.linspace(0, 4, count), fixed)
        pairs = [(potential.ev(r, z, dx=2), r), (potential.ev(r, z, dy=2), z)]
        errors.append(max(abs(found * distance**3 - 3 * (x / distance) ** 2 + 1).max() for found, x in pairs))
    assert errors[1] < 0.03 and errors[1] < errors[0] / 3


def test_the_contacts_field_settles_as_the_mesh_is_refined():
    r = np.linspace(1.3, 3, 20)
    coarse, fine, finest = (contact_potential(0.635, 1.5, 50, n).ev(r, 0, dx=2) for n in (20, 40, 80))
    assert abs(fine - finest).max() < abs(coarse - finest).max() / 2
    assert fine == pytest.approx(finest, rel=0.01)


def test_beside_a_long_contact_the_current_is_that_of_a_coaxial_cable():
    settings = {"contact_height": 40, "ground": 4, "elements": 60}
    current = bgbrian.run("pyragas", "field", set=settings).current.sel(axon="perpendicular", z=0)
    r_cm, siemens = current.r.values / 10, 2e-4 * 200e-4 / (4 * 70 * 1e-4)
    assert current.values == pytest.approx(1e3 * siemens * 3 / np.log(4.635 / 0.635) / r_cm**2, rel=0.01)


def test_without_the_extra_the_message_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "skfem", None)
    refused = command("pyragas", "field")
    assert refused.status == 2 and "pip install scikit-fem" in refused.err
