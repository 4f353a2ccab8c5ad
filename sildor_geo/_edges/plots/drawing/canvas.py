"""Figures, panels, legends and colours, without touching matplotlib's global settings."""

import math
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .labels import period_label
from .slices import spaced

Panels = Axes | Sequence[Axes] | np.ndarray | None

# Okabe and Ito's palette, without its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# For any text that may hold a user's words.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def _hand_over(figure: Figure, **_: object) -> dict[str, Any]:
    """Keep a notebook from showing a cell's result again when the cell ends."""
    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}


class Canvas:
    """`count` panels of `size` inches in a new figure, or the caller's own axes."""

    def __init__(self, ax: Panels, count: int, columns: int, size: tuple[float, float]) -> None:
        self.own, self.columns = ax is None, min(columns, count)
        if ax is None:
            rows = math.ceil(count / self.columns)
            inches = (size[0] * self.columns + 1, size[1] * rows + 0.7)
            figure = plt.figure(figsize=inches, layout="constrained")
            self.axes = [figure.add_subplot(rows, self.columns, i + 1) for i in range(count)]
        else:
            self.axes = list(np.array(ax, dtype=object).ravel())
            if not all(isinstance(axes, Axes) for axes in self.axes):
                raise ValueError(f"ax must be a matplotlib Axes or an array of them, not {ax!r}.")
            if len(self.axes) < count:
                raise ValueError(
                    f"This plot has {count} panels, but ax holds {len(self.axes)}. Pass one Axes "
                    "per panel, or select less to draw."
                )
            self.axes = self.axes[:count]
        self.figure: Figure = self.axes[0].figure.figure  # type: ignore[assignment]
        vars(self.figure)["_repr_mimebundle_"] = partial(_hand_over, self.figure)

    def label(self, x: str, y: str) -> None:
        """Name the axes that all panels share, along the outer edge."""
        for i, axes in enumerate(self.axes):
            if not self.own or i + self.columns >= len(self.axes):
                axes.set_xlabel(x, **LITERAL)
            if not self.own or i % self.columns == 0:
                axes.set_ylabel(textwrap.fill(y, 28), **LITERAL)

    def legend(self, entries: Sequence[tuple[Any, str]]) -> None:
        """One legend for all panels, from pairs of handle and label."""
        # matplotlib may drop a label that starts with an underscore, so the text comes later.
        handles, blanks = [handle for handle, _ in entries], ["-"] * len(entries)
        if self.own:
            widest = 0.7 + 0.08 * max(len(label) for _, label in entries)
            columns = max(1, int(self.figure.get_figwidth() / widest))
            legend = self.figure.legend(
                handles, blanks, loc="outside lower center", ncols=columns, frameon=False
            )
        else:
            legend = self.axes[0].legend(handles, blanks, fontsize="small")
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, **LITERAL)


def title(axes: Axes, text: str) -> None:
    """Give a panel its title."""
    axes.set_title(text, fontsize="medium", **LITERAL)


def period_ticks(axes: Axes, period: str, labels: np.ndarray, most: int) -> None:
    """Name up to `most` of the periods, which lie at 0, 1, 2 and so on."""
    ticks = spaced(len(labels), most)
    names = [period_label(period, label).removeprefix(f"{period} ") for label in labels[ticks]]
    turned = sum(map(len, names)) > 3 * most
    axes.set_xticks(ticks, names, rotation=90 * turned, fontsize="small", **LITERAL)


def banded_line(axes: Axes, x: Any, middle: Any, band: Sequence[Any], number: int = 0) -> Any:
    """Draw the `number`-th curve with its band, if it has one, and give the legend's handle."""
    colour, dashes = COLOURS[number], ("-", "--", "-.", ":")[number]
    (line,) = axes.plot(x, middle, color=colour, linestyle=dashes)
    axes.spines[["top", "right"]].set_visible(False)
    if not len(band):
        return line
    return axes.fill_between(x, band[0], band[1], color=colour, alpha=0.2, linewidth=0), line
