"""A result for the eye: in a notebook, and as figures."""

import html
from typing import Any

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.text import counted, printable

_MOST_DOTS = 20_000
_HEAD = 10
_BARS = 15


def head(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.head(_HEAD)
    return shown.assign(x=shown["x"].map(printable), y=shown["y"].map(printable))


def headline(table: pd.DataFrame, info: dict[str, Any]) -> str:
    text = f"Result of {counted(len(table), 'pair')}"
    if "pairs_significant" in info:
        text += (
            f" ({info['pairs_tested']:,} tested, {info['pairs_significant']:,} with "
            f"q <= {info['parameters']['fdr']:g})"
        )
    return text + (f"; the first {_HEAD}:" if len(table) > _HEAD else "")


def as_html(table: pd.DataFrame, info: dict[str, Any]) -> str:
    rows = head(table).to_html(index=False, float_format="{:.3g}".format, border=0)
    # The classes keep a notebook from typesetting dollar signs in names.
    title = html.escape(headline(table, info))
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{title}</p>{rows}</div>'


def plot(table: pd.DataFrame) -> Any:
    measure = table.columns[3]
    drawn, (left, right) = plotting.figure(11.5, 4.8, columns=2)
    top = table.loc[table[measure].abs().nlargest(_BARS).index].iloc[::-1]
    names = [
        f"{plotting.label(x, 24)} \u2013 {plotting.label(y, 24)}"
        for x, y in zip(top["x"], top["y"], strict=True)
    ]
    left.barh(np.arange(len(top)), top[measure], color=plotting.INK)
    left.set_yticks(np.arange(len(top)), names, fontsize=8)
    left.set(title="The strongest pairs", xlabel=measure)
    if "pearson" in table.columns[4:]:
        against_pearson(right, table, measure)
    else:
        right.hist(table[measure].dropna(), bins=40, color=plotting.INK)
        right.set(title="All the scores", xlabel=measure, ylabel="pairs")
    return drawn


def against_pearson(axes: Any, table: pd.DataFrame, measure: str) -> None:
    """Pairs that are strong but have little linear correlation stand out at the top, midway."""
    table = table.iloc[:: len(table) // _MOST_DOTS + 1]
    significant = table["q"] <= 0.05 if "q" in table else np.ones(len(table), bool)
    nonlinear = significant & (table[measure] - table["pearson"] ** 2 > 0.4)
    colours = np.where(
        nonlinear, plotting.ACCENT, np.where(significant, plotting.INK, plotting.MUTED)
    )
    size = 2 * plotting.dot_size(len(table))
    axes.scatter(table["pearson"], table[measure], s=size, c=colours, alpha=0.7, linewidths=0)
    axes.set(
        title=f"Red: {plotting.label(measure)} exceeds r\u00b2 by over 0.4",
        xlabel="Pearson's r",
        ylabel=measure,
        xlim=(-1.05, 1.05),
    )
