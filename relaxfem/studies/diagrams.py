"""The phase diagram of the one-dimensional model."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from relaxfem.materials.relaxed.scalar_model import ScalarModel
from relaxfem.pictures import plots

_REGIONS = {
    "outside": "#eeeeee",
    "Y1": "#cfe8cf",
    "Y2": "#fdeec2",
    "Y3": "#f7cfc8",
    "Y4": "#d3dff3",
}


def grid(model: ScalarModel, top: float, points: int) -> np.ndarray:
    """A (points, points, 2) grid over the elastic range and a little beyond, from y₂ = 0 to `top`."""
    p = model.parameters
    y1 = p.y_mid + p.s * np.linspace(-1.15, 1.15, points)
    return np.stack(np.meshgrid(y1, np.linspace(0, top, points)), axis=-1)


def phase_diagram(axes: plots.Axes, model: ScalarModel, top: float, points: int = 400) -> None:
    """Colour the regions, and draw the yield curve and some tie lines."""
    y = grid(model, top, points)
    envelope = model.envelope(y)
    colours = ListedColormap(list(_REGIONS.values()))
    axes.pcolormesh(y[..., 0], y[..., 1], envelope.region, cmap=colours, vmin=-0.5, vmax=4.5)
    # One tie line for each side and each of some levels of the shear stress, which labels them.
    pairs = (envelope.fractions > 0).sum(axis=-1) == 2
    order = np.argsort(-envelope.fractions[pairs], axis=1)[:, :2, None]
    ends = np.take_along_axis(envelope.phases[pairs], order, axis=1)
    height = ends[..., 1].max(axis=1) * 14 / top
    tensile_side = ends[..., 0].mean(axis=1) > model.parameters.y_mid + 1e-9
    keys = np.column_stack([np.round(height), tensile_side])
    nearest = np.argsort(np.abs(height - keys[:, 0]))
    chosen = nearest[np.unique(keys[nearest], axis=0, return_index=True)[1]]
    ties = LineCollection(list(ends[chosen]), colors="0.55", linewidths=0.6)
    axes.add_collection(ties, autolim=False)
    axes.plot(y[0, :, 0], model.r(y[0, :, 0]), color="black", linewidth=1.2)
    axes.set(xlabel="y₁", ylabel="y₂", ylim=(-0.02 * top, top))
    axes.locator_params(axis="x", nbins=4)


def region_key() -> list[Patch]:
    """Legend entries for the colours of `phase_diagram`."""
    return [
        Patch(facecolor=colour, edgecolor="0.6", label=name) for name, colour in _REGIONS.items()
    ]
