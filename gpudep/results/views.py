"""A result for the eye: in a notebook, and as figures."""

import html
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.text import Json, counted, in_words, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DOTS = 20_000
_HEAD = 10
_BARS = 15
_DESIGN_SHOWN = 8


def head(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.head(_HEAD)
    names = {own: shown[own].map(printable) for own in ("x", "y", "group") if own in shown}
    return shown.assign(**names).rename(columns=printable)


def headline(table: pd.DataFrame, info: Json) -> str:
    text = f"Result of {counted(len(table), 'pair')}"
    if "pairs_significant" in info:
        text += (
            f" ({info['pairs_tested']:,} tested, {info['pairs_significant']:,} with "
            f"q <= {info['parameters']['fdr']:g})"
        )
    return text + (f"; the first {_HEAD}:" if len(table) > _HEAD else "")


def allowed_for(parameters: Json) -> str:
    """The study's design in a few words, or nothing."""
    things = [
        printable(name) for kind in ("strata", "covariates") for name in parameters.get(kind, ())
    ]
    if parameters.get("depth"):
        things.append("each sample's total count")
    if parameters.get("series"):
        things.append("each series' own past")
    if len(things) > _DESIGN_SHOWN:
        things[_DESIGN_SHOWN - 1 :] = [f"{len(things) - _DESIGN_SHOWN + 1} more"]
    return in_words(things)


def remarks(info: Json) -> list[str]:
    design = allowed_for(info.get("parameters", {}))
    cautions = [f"Take care: {printable(caution)}." for caution in info.get("cautions", ())]
    return [f"Allowed for: {design}."] * bool(design) + cautions


def as_html(table: pd.DataFrame, info: Json) -> str:
    rows = head(table).to_html(index=False, float_format="{:.3g}".format, border=0)
    # The classes keep a notebook from typesetting dollar signs in names.
    title = html.escape(headline(table, info))
    after = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks(info))
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{title}</p>{rows}{after}</div>'


def plot(table: pd.DataFrame) -> "Figure":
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


def against_pearson(axes: "Axes", table: pd.DataFrame, measure: str) -> None:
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
