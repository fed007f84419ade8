"""Units, numbers and remarks as reports and figures print them."""

import math
import re
import textwrap
from collections.abc import Sequence

from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine

_FACTOR = re.compile(r"([A-Za-z]+)(?:\^?(-?\d+)(?![\w.]))?")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def typeset(unit: str) -> str:
    """A unit as a journal prints it: `(uA/cm2)^2/Hz` becomes µA²/cm⁴/Hz."""

    def squared(factor: re.Match[str]) -> str:
        return f"{factor[1]}{2 * int(factor[2] or 1)}"

    unit = re.sub(r"\(([^().]*)\)\^2", lambda inner: _FACTOR.sub(squared, inner[1]), unit)
    unit = _FACTOR.sub(lambda factor: factor[1] + (factor[2] or "").translate(_SUPERSCRIPTS), unit)
    return re.sub(r"\bu(?=[AFMSVms](?![a-z]))", "µ", unit)


def number(value: float, digits: int = 4) -> str:
    """With an exponent only where the plain form would be long."""
    rounded = float(f"{value:.{digits}g}")
    if not math.isfinite(rounded):
        return "-" if math.isnan(rounded) else str(rounded)
    return f"{rounded + 0:.7g}"


def mean_and_spread(mean: float, spread: float) -> str:
    """`2550 ± 270`: two digits of the spread, and the mean to the same place, with four digits at most."""
    if not (spread > 0 and math.isfinite(mean + spread)):
        return number(mean) + (" ± 0" if spread == 0 else "")
    return f"{number(round(mean, 1 - math.floor(math.log10(spread))))} ± {number(spread, 2)}"


def remarked(size: tuple[float, float], remarks: Sequence[str]) -> tuple[Figure, Figure | SubFigure]:
    """A figure of `size` inches that says what it leaves out, and the part of it to draw in."""
    figure = Figure(figsize=size, layout=ConstrainedLayoutEngine(wspace=0.04))
    if not remarks:
        return figure, figure
    inner = figure.add_subfigure(figure.add_gridspec()[0])  # the figure's own title and footer are taken
    inner.suptitle(textwrap.fill(" ".join(remarks), int(16 * size[0])), fontsize="small", parse_math=False)
    return figure, inner
