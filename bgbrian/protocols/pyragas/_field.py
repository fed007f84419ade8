"""The current that a DBS contact injects into axons around it: eq. 19 and Fig. 10."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bgbrian import InputError
from bgbrian.protocols.pyragas._laplace import contact_potential
from bgbrian.study import Experiment, Run, panels, setting

_PIXELS = 200
_TOP_OF_SCALE = 2.4  # times the threshold
_DERIVATIVES = {"perpendicular": {"dx": 2}, "parallel": {"dy": 2}}


def field(run: Run) -> xr.Dataset:
    radius, edge, extent = run["contact_diameter"] / 2, run["contact_height"] / 2, run["extent"]
    if extent > run["ground"]:
        raise InputError(
            f"The map's extent ({extent:g} mm) must lie within the ground ({run['ground']:g} mm)."
        )
    potential = contact_potential(radius, 2 * edge, run["ground"], run["elements"])
    r, z = (
        radius + np.linspace(0, extent, _PIXELS + 1)[1:],
        np.linspace(-1, 1, 2 * _PIXELS + 1) * (edge + extent),
    )
    at_r, at_z = np.meshgrid(r, abs(z), indexing="ij")

    siemens = (
        1e-4 * run["axon_diameter"] * run["node_spacing"] / (4 * run["resistivity"] * run["node_length"])
    )
    per_mm2 = np.array([potential.ev(at_r, at_z, **order) for order in _DERIVATIVES.values()])
    current = 1e3 * siemens * run["voltage"] * 100 * abs(per_mm2)
    distance = np.hypot(at_r - radius, np.maximum(at_z - edge, 0))
    reach = np.where(current >= run["blocking_current"], distance, 0).max(axis=(1, 2))
    if (reach >= 0.99 * extent).any():
        run.notes.append("The blocked region passes the edge of the map. Raise extent to measure its reach.")
    return xr.Dataset(
        {
            "current": (("axon", "r", "z"), current, {"units": "mA/cm2", "long_name": "injected current"}),
            "potential": (("r", "z"), run["voltage"] * potential.ev(at_r, at_z), {"units": "V"}),
            "reach": (
                "axon",
                np.where(reach < 0.99 * extent, reach, np.nan),
                {"units": "mm", "long_name": "farthest blocked point from the contact"},
            ),
        },
        {"axon": list(_DERIVATIVES), "r": ("r", r, {"units": "mm"}), "z": ("z", z, {"units": "mm"})},
    )


def _draw(results: xr.Dataset) -> Figure:
    figure, pair = panels(1, 2, size=(8, 6.5), sharey=True)
    radius, edge = setting(results, "contact_diameter") / 2, setting(results, "contact_height") / 2
    level = setting(results, "blocking_current")
    for axes, axon in zip(pair, results.axon.values, strict=True):
        current = results.current.sel(axon=axon).T
        image = axes.pcolormesh(
            results.r, results.z, current, vmin=0, vmax=_TOP_OF_SCALE * level, rasterized=True
        )
        axes.contour(results.r, results.z, current, [level], colors="w", linewidths=1)
        axes.fill_betweenx(results.z[[0, -1]], 0, radius, color="0.3", label="insulator")
        axes.fill_betweenx([-edge, edge], 0, radius, color="0.8", label="contact")
        axes.set(title=f"axons {axon} to the electrode", xlabel="r (mm)", aspect="equal", xlim=(0, None))
    pair[0].set(ylabel="z (mm)")
    pair[0].legend(loc="upper right", labelcolor="w")
    bar = figure.colorbar(image, ax=pair, extend="max", shrink=0.8)
    bar.set_label(f"amplitude of the injected current (mA/cm²); white line: {level:g}")
    bar.ax.axhline(level, color="w")
    return figure


def _report(results: xr.Dataset) -> list[str | pd.DataFrame]:
    return [
        f"How far from the contact, in mm, currents pass {setting(results, 'blocking_current'):g} mA/cm2:",
        results.reach.to_dataframe().reset_index(),
    ]


FIELD = Experiment(field, _draw, _report)
