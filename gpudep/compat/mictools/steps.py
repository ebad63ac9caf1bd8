"""The five steps."""

import warnings
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd

from gpudep import plotting
from gpudep.api.screening import screen
from gpudep.compat.mictools import files, methods, nulls
from gpudep.compat.mictools.inputs import FEWEST_SAMPLES, Inputs, scores, warn_of_mixed_ties
from gpudep.compat.mictools.nulls import Null
from gpudep.data.draws import first_draws, mix64, seed_key
from gpudep.data.pairs import Batch
from gpudep.engine.options import RunOptions
from gpudep.engine.reducers import Everything
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.errors import InputError, one_of
from gpudep.inference import corrections
from gpudep.measures.mine import MICe, TICe
from gpudep.notes import note
from gpudep.prepare.options import Inputs as Given
from gpudep.prepare.options import Selection
from gpudep.prepare.steps import make_job
from gpudep.text import Json, counted

_LAMBDAS = np.arange(1, 20) / 20
_MOST_POOLED_PAIRS = 1 << 18


def _made_with(inputs: Inputs, measure: TICe) -> Json:
    samples = {name: len(frame) for name, frame in inputs.classes.items()}
    return {"-b": measure.cells, "-c": measure.c, "samples": samples}


class _PooledDraws:
    """Each draw permutes a pair picked at random."""

    def __init__(self, x: np.ndarray, y: np.ndarray, count: int, key: int, stream: int) -> None:
        self._x, self._y, self._count, self._key = x, y, count, np.uint64(key)
        self._first = first_draws(np.array([stream]))[0]

    def __len__(self) -> int:
        return self._count

    def batch(self, start: int, stop: int) -> Batch:
        draws = self._first + np.arange(start, stop)
        picked = mix64(draws.astype(np.uint64) ^ self._key) % np.uint64(len(self._x))
        return Batch.of(self._x[picked], self._y[picked], draw=draws)


def null(inputs: Inputs, output: Path, measure: TICe, draws: int, seed: int) -> None:
    task, counts = Task((measure,), key=seed_key(seed)), {}
    for stream, (name, frame) in enumerate(inputs.classes.items()):
        warn_of_mixed_ties(frame, name)
        total = len(inputs.pairs)
        picked = np.random.default_rng(seed).choice(
            total, min(total, _MOST_POOLED_PAIRS), replace=False
        )
        pairs = np.column_stack(inputs.pairs.at(picked))
        # Incomplete pairs have fewer samples, and so another null. `pval` permutes them apart.
        whole = frame.notna().all().to_numpy()[pairs].all(axis=1)
        if not whole.any():
            raise InputError(f"every pair of class {name!r} has empty cells; use gpudep screen")
        job = make_job(Given(frame), [measure], selection=Selection(pairs[whole]))
        work = _PooledDraws(*job.pairs.span(0, len(job.pairs)), draws, task.key, stream)
        with Runner(job.table, job.pairs, [measure], RunOptions(), {}, draws) as runner:
            blocks = runner.stream("permuting", task, work, Everything(), "draws")
            counts[name] = np.asarray(
                sum(nulls.histogram(block["scores"][:, 0]) for block in blocks)
            )
    Null(counts, _made_with(inputs, measure), [seed]).write(output)


def mergenull(paths: list[Path], output: Path) -> None:
    merged = Null.read(paths[0])
    for path in paths[1:]:
        other = Null.read(path)
        other.require(merged.made_with, path)
        if other.counts.keys() != merged.counts.keys():
            raise InputError(f"{str(path)!r} has other classes than {str(paths[0])!r}")
        if repeated := set(other.seeds) & set(merged.seeds):
            warnings.warn(
                f"{str(path)!r} repeats seed {min(repeated)}, and so the same draws, which add no "
                "precision and make the smallest p-values too small; give each null its own -s",
                stacklevel=2,
            )
        counts = {name: own + other.counts[name] for name, own in merged.counts.items()}
        merged = Null(counts, merged.made_with or other.made_with, merged.seeds + other.seeds)
    merged.write(output)


def pval(inputs: Inputs, null_path: Path, folder: Path, measure: TICe) -> None:
    pooled = Null.read(null_path)
    pooled.require(_made_with(inputs, measure), null_path)
    x, y = inputs.pairs.span(0, len(inputs.pairs))
    observed, p_values = {}, {}
    for name, frame in inputs.classes.items():
        if name not in pooled.counts:
            raise InputError(f"{str(null_path)!r} has no class {name!r}")
        warn_of_mixed_ties(frame, name)
        observed[name] = scores(frame, x, y, [measure])[0]
        reached = nulls.at_or_above(pooled.counts[name])
        p = (np.interp(observed[name], nulls.EDGES[:-1], reached) + 1) / (reached[0] + 1)
        has_missing = frame.isna().any().to_numpy()
        if (incomplete := (has_missing[x] | has_missing[y]) & (p == p)).any():
            note(
                f"{counted(int(incomplete.sum()), 'pair')} with empty cells "
                "got nulls of their own size"
            )
            p[incomplete] = _own_p_values(frame, x[incomplete], y[incomplete], measure)
        p_values[name] = p
    names = np.array(inputs.names, dtype=object)
    pairs = {"Var1": names[x], "Var2": names[y]}
    counts = {name: nulls.histogram(own) for name, own in observed.items()}
    nulls.write_distribution(folder / "obs_dist.txt", counts, "Obs")
    files.write(folder / "obs.txt", pd.DataFrame(pairs | observed), dict.fromkeys(observed, "%.6f"))
    files.write(folder / "pval.txt", pd.DataFrame(pairs | p_values), dict.fromkeys(p_values, "%e"))
    for name, p in p_values.items():
        drawn, axes = plotting.figure(6, 4)
        axes.hist(p[p == p], bins=50, range=(0, 1), color=plotting.INK)
        axes.set(title=f"Class {plotting.label(name)}", xlabel="p", ylabel="pairs")
        plotting.save(drawn, _picture(folder, "pval", name))


def _own_p_values(frame: pd.DataFrame, x: np.ndarray, y: np.ndarray, measure: TICe) -> np.ndarray:
    pairs = np.column_stack([x, y])
    table = screen(
        frame, test=measure, rank=measure, pairs=pairs, min_samples=FEWEST_SAMPLES, keep="all"
    ).table
    by_pair = table.set_index(["x", "y"])["p"]
    return by_pair.reindex(pd.MultiIndex.from_arrays([x, y])).fillna(1).to_numpy()


def _picture(folder: Path, kind: str, name: str) -> Path:
    return folder / f"{kind}_{quote(name, safe=' ')[:200]}.png"


def _read_p_values(path: Path) -> pd.DataFrame:
    table = files.read_steps_file(path, ("Var1", "Var2"), 2)
    p = table.iloc[:, 2:].to_numpy()
    if (wrong := (p < 0) | (p > 1)).any():
        raise InputError(f"{str(path)!r} has the p-value {p[wrong][0]:g}")
    return table


def adjust(path: Path, folder: Path, method: str) -> None:
    one_of("method", method.lower(), ["qvalue", *methods.BY_NAME])
    table = _read_p_values(path)
    for name in table.columns[2:]:
        if not (tested := table[name].notna()).any():
            continue
        p = table.loc[tested, name].to_numpy()
        if method.lower() == "qvalue":
            share = _null_share(p, _picture(folder, "pi0", name))
            table.loc[tested, name] = share * corrections.adjust(p, "bh")
        else:
            table.loc[tested, name] = methods.adjusted(p, method.lower())
    files.write(folder / "pval_adj.txt", table, dict.fromkeys(table.columns[2:], "%e"))


def _null_share(p: np.ndarray, picture: Path) -> float:
    """pi0, from a quadratic through Storey's estimates, read at the last lambda."""
    estimates = np.array([np.mean(p > cut) for cut in _LAMBDAS]) / (1 - _LAMBDAS)
    fitted = np.polyval(np.polyfit(_LAMBDAS, estimates, 2), _LAMBDAS)
    share = min(float(fitted[-1]), 1.0)
    if share <= 0:
        share = 1.0
        warnings.warn(
            "there are too few large p-values to estimate pi0, so it is taken as 1, which gives "
            "the q-values of Benjamini and Hochberg",
            stacklevel=2,
        )
    drawn, axes = plotting.figure(6, 4)
    axes.plot(_LAMBDAS, estimates, "o", color=plotting.INK)
    axes.plot(_LAMBDAS, fitted, color=plotting.ACCENT)
    axes.set(title=f"pi0 = {share:.3f}", xlabel="lambda", ylabel="pi0(lambda)")
    plotting.save(drawn, picture)
    return share


def strength(inputs: Inputs, path: Path, output: Path, threshold: float, measure: MICe) -> None:
    table = _read_p_values(path)
    x, y = (inputs.numbers(table[side], side == "Var2", path) for side in ("Var1", "Var2"))
    kept = (table.iloc[:, 2:] < threshold).any(axis=1).to_numpy()
    parts = []
    for name, frame in inputs.classes.items():
        if name not in table.columns[2:]:
            raise InputError(f"{str(path)!r} has no class {name!r}; are -l and -t the same?")
        found = scores(frame, x[kept], y[kept], ["pearson", "spearman", measure])
        part = table.loc[kept, ["Var1", "Var2"]].assign(TICePVal=table.loc[kept, name])
        part.insert(0, "Class", name)
        parts.append(part.assign(PearsonR=found[0], SpearmanRho=found[1], MICe=found[2]))
    formats = {"TICePVal": "%e", "PearsonR": "%.6f", "SpearmanRho": "%.6f", "MICe": "%.6f"}
    files.write(output, pd.concat(parts), formats)
