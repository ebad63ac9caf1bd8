"""A screen as one page of HTML that works offline. It compiles nothing, and starts no thread."""

import itertools
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from gpudep.inference.policy import LEAST_P
from gpudep.output import replacing
from gpudep.report import figures, methods
from gpudep.report.highlights import NEAR_DUPLICATE, Highlights
from gpudep.report.pair_plots import COLOURS, plot_of
from gpudep.report.ranking import RANKED_ROWS, ranking_of, with_intervals
from gpudep.report.sides import points_of
from gpudep.results import clustering, views
from gpudep.results.modules import modules_of
from gpudep.results.rows import Source
from gpudep.text import Json, in_words, printable

STRONGEST, MISSED = 24, 8
"""Plots."""
_MAPPED_VARIABLES = 40
_SAMPLED_ROWS = 10_000
_HELD_ROWS = 100_000
"""The first so many pairs are searched for near-duplicates."""
_MODULE_ROWS, _MODULES_SHOWN, _MEMBERS_SHOWN = 50_000, 50, 300
_STRENGTHS = ("mice", "mic", "cim", "dcor", "midi", "maxcor")
"""These run from 0 to 1 for any shape, so they can be set against r."""


class Report:
    """Takes a screen's rows as they come, and keeps only what the page shows."""

    def __init__(self, info: Json, source: Source) -> None:
        self._info, self._source, self._job = info, source, source.job
        self._top = self._sample = pd.DataFrame()
        self._seen, self._stride = 0, 1

    def watching(
        self, frames: Generator[pd.DataFrame, None, None]
    ) -> Generator[pd.DataFrame, None, None]:
        with closing(frames):
            for frame in frames:
                self.add(frame)
                yield frame

    def add(self, frame: pd.DataFrame) -> None:
        numbered = frame.set_axis(range(self._seen, self._seen + len(frame)))
        top, sample = numbered.loc[: _HELD_ROWS - 1], numbered[numbered.index % self._stride == 0]
        self._top = pd.concat([self._top, top]) if self._seen else top
        self._sample = pd.concat([self._sample, sample]) if self._seen else sample
        self._seen += len(frame)
        while len(self._sample) > 2 * _SAMPLED_ROWS:
            self._sample, self._stride = self._sample.iloc[::2], 2 * self._stride

    def write(self, path: Path, title: str) -> None:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(__name__, "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        environment.filters.update(text=printable, count="{:,}".format, in_words=in_words)
        info, groups = self._info, self._job.groups
        page = environment.get_template("report.html").render(
            title=title,
            info=info,
            given=info["parameters"],
            design=views.allowed_for(info["parameters"]),
            kept=self._seen,
            groups=[] if groups is None else groups.labels,
            colours=COLOURS,
            pairs=self._of_pairs() if self._seen else None,
            histogram=figures.histogram(info["p_histogram"]),
            methods=methods.paragraph(info),
            citations=methods.citations(info),
        )
        with replacing(path) as file:
            file.write(page.encode())

    def _of_pairs(self) -> dict[str, Any]:
        top, table, given = self._top, self._job.table, self._info["parameters"]
        measure, fdr, differs = top.columns[3], given["fdr"], "differs" in given
        places = np.column_stack(self._job.places(top))
        highlights = Highlights(top, places, len(table))
        comparable = measure.partition(":")[0] in _STRENGTHS and not differs
        strongest = list(itertools.islice(highlights.strongest(), STRONGEST))
        missed = list(itertools.islice(highlights.missed(measure, fdr, table), MISSED * comparable))

        drawn = list(dict.fromkeys(missed + strongest))
        wanted = list(dict.fromkeys([*drawn, *range(min(len(top), RANKED_ROWS))]))
        top = top.assign(is_bound=self._are_bounds(top))
        top = top if differs else with_intervals(top, wanted, places, self._job)
        plots = dict(zip(drawn, self._plots(top, places, drawn), strict=True))

        found = top["q"] <= fdr
        shapes = Counter(plots[at]["shape"] for at in drawn if found[at])
        if "shape" in top:
            shapes = Counter(top.loc[found & top["pearson"].notna(), "shape"])
        mapped = top.columns[4] if differs and top.columns[4] != "p" else measure
        matrix = clustering.clustered(top, mapped, _MAPPED_VARIABLES, self._job.split is not None)
        return {
            "measure": measure,
            "ranking": ranking_of(top.head(RANKED_ROWS)),
            "strongest": [plots[at] for at in strongest],
            "missed": [plots[at] for at in missed],
            "shapes": [(name, count) for name, count in shapes.most_common() if name],
            "shaped": shapes.total(),
            "modules": [] if differs else self._modules(top[found].head(_MODULE_ROWS), measure),
            "module_rows": min(int(found.sum()), _MODULE_ROWS),
            "duplicates": [[table.names[at] for at in own] for own in highlights.groups()],
            "near_duplicate": NEAR_DUPLICATE,
            "mapped": mapped,
            "heat_map": figures.heat_map(matrix) if matrix.size else None,
            "darkest": np.nanmax(matrix) if matrix.size else 0,
            "against_pearson": comparable and figures.against_pearson(self._sample, measure, fdr),
        }

    def _are_bounds(self, top: pd.DataFrame) -> pd.Series:
        bounds = top["p_kind"] == "bound" if "p_kind" in top else top["p"].isin(self._source.bounds)
        return bounds | (top["p"] <= LEAST_P)

    def _plots(self, top: pd.DataFrame, places: np.ndarray, rows: list[int]) -> Iterator[Json]:
        design = views.allowed_for(self._info["parameters"])
        for at, row in zip(rows, top.iloc[rows].to_dict("records"), strict=True):
            points = points_of(self._job, *places[at].tolist())
            plot = plot_of(points, self._job.groups is not None, design)
            shape = row["shape"] if "shape" in row and plot.shape else plot.shape
            yield {"row": row, "plot": plot, "shape": None if shape == "other" else shape}

    def _modules(self, found: pd.DataFrame, measure: str) -> list[Json]:
        edges = found[["x", "y"]].assign(weight=clustering.strengths(found, measure))
        modules = [own["variable"].tolist() for _, own in modules_of(edges).groupby("module")]
        return [
            {"size": len(own), "members": own[:_MEMBERS_SHOWN]} for own in modules[:_MODULES_SHOWN]
        ]
