"""The figure of a `Solution` of your own problem."""

import numpy as np
from matplotlib.figure import Figure

from lt_jax.plot.canvas import SHADOW, Plottable, dataset_of, new_figure

_PANELS = {
    "state": ("states", "x"),
    "costate": ("costates", "λ"),
    "u": ("controls", "u"),
    "switching_function": ("switching functions, ∂H/∂u", "S"),
}
_MOST_LABELS = 10


def overview(result: Plottable) -> Figure:
    """States, costates, controls and switching functions. Grey is where a constraint is active."""
    dataset, figure = dataset_of(result), new_figure(9.6, 6.4)
    time, panels = dataset["time"].values, figure.subplots(2, 2, sharex=True)
    for ax, (name, (title, symbol)) in zip(panels.flat, _PANELS.items(), strict=True):
        for i, values in enumerate(dataset[name].values.T):
            ax.plot(time, values, label=f"{symbol}[{i}]")
        if "active" in dataset:
            edges = np.diff(dataset["active"].any("constraint").values, prepend=False, append=False)
            for first, after in np.flatnonzero(edges).reshape(-1, 2):
                ax.axvspan(time[first], time[after - 1], color=SHADOW, alpha=0.15)
        if len(ax.lines) <= _MOST_LABELS:
            ax.legend(fontsize="small")
        ax.set_title(title)
        ax.grid(alpha=0.3)
    if np.abs(dataset["switching_function"]).max() < 1e-6:  # show no rounding as a signal
        panels[1, 1].set_ylim(-1, 1)
    for ax in panels[1]:
        ax.set_xlabel("t")
    figure.suptitle(f"payoff {dataset.attrs['payoff']:.7g}, by {dataset.attrs['method']}")
    return figure
