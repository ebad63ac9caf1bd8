"""The steps from a caller's data to a job: join, encode, select, adjust and pair."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpudep.caller import option
from gpudep.data.columns import Category, Column, Columns, Dates, Scale, WholeCategory
from gpudep.data.table import Blocks, Table
from gpudep.engine.options import RunOptions
from gpudep.errors import InputError
from gpudep.measure import Measure
from gpudep.prepare.adjusting import adjust
from gpudep.prepare.cautions import alike_neighbours, of_followers, uneven_depth
from gpudep.prepare.depth import Depth, depth_among, relative_depth, table_depth
from gpudep.prepare.encoding import Families, note_codings, spread_levels
from gpudep.prepare.groups import copy_for_groups, grouping_of
from gpudep.prepare.job import Groups, Job
from gpudep.prepare.joining import complete_samples, join_samples, with_targets
from gpudep.prepare.normalised import normalised
from gpudep.prepare.options import Design, Inputs, Selection
from gpudep.prepare.pairing import pairs_of, with_lags
from gpudep.prepare.selecting import Chosen, choose, note_skipped, varying_within
from gpudep.prepare.study import Study, plan_study
from gpudep.text import Json, plain_name

NO_DESIGN, EVERY_PAIR = Design(), Selection()

ONE_THREAD = RunOptions(threads=1, progress=False)

_TOTAL = "each sample's total"


@dataclass(frozen=True)
class Prepared:
    """All the variables that could be scored, and what must be allowed for."""

    sides: list[Columns]
    families: Families
    parameters: Json
    study: Study | None = None
    depth: Depth | None = None
    grouping: Category | None = None


def make_job(
    inputs: Inputs,
    measures: Sequence[Measure],
    design: Design = NO_DESIGN,
    selection: Selection = EVERY_PAIR,
    *,
    screening: bool = False,
    run: RunOptions = ONE_THREAD,
) -> Job:
    """For `screening`, constants are skipped, values are kept, and an ignored design is noticed."""
    prepared = prepare(inputs, design, selection)
    chosen = choose(prepared.sides, prepared.families, selection)

    with_values = screening or not all(measure.rank_based for measure in measures)
    table, held, followers = tabulate(chosen, prepared, with_values, run)
    if screening and (constant := table.distinct < 2).any():
        table = table.subset(np.flatnonzero(~constant))
        chosen, held = (own.without(constant, "constant") for own in (chosen, held))

    two_tables = inputs.other is not None or selection.targets_apart
    job = Job(
        table,
        pairs_of(chosen, prepared.families, two_tables),
        chosen.skipped,
        split=int(chosen.can_be_x.sum()) if two_tables else None,
        parameters=prepared.parameters,
        cautions=_cautions(prepared, table, followers, design) if screening else [],
        levels=dict(_named_levels(chosen)),
        dates={
            name: column
            for name, column in zip(chosen.names, chosen.columns, strict=True)
            if isinstance(column, Dates) and not design.is_in_time
        },
    )

    compared = 0
    if prepared.grouping is not None:
        apart = design.by is not None
        copies = copy_for_groups(
            chosen, prepared.grouping, prepared.families, two_tables, apart and screening
        )
        chosen, compared = copies.chosen, 0 if apart else len(prepared.grouping.levels)
        job = replace(
            job,
            table=tabulate(chosen, prepared, with_values, run)[0],
            pairs=copies.pairs_within if apart else job.pairs,
            groups=Groups(prepared.grouping.levels, copies.originals, copies.groups, apart),
        )
    job = replace(job, table=_with_blocks(job.table, chosen, compared, design, run))

    for measure in measures:
        measure.check(job.table)
    note_skipped(job.skipped, prepared.sides)
    if design.lags is None:
        return job
    return with_lags(job, held.columns, design.lags, run.thread_count)


def _named_levels(chosen: Chosen) -> Iterator[tuple[Hashable, tuple[str, ...]]]:
    for name, column in zip(chosen.names, chosen.columns, strict=True):
        if isinstance(column, Category | Scale):
            yield name, column.levels
        elif column.values.dtype == bool:
            yield name, ("no", "yes")


def _with_blocks(
    table: Table, chosen: Chosen, groups: int, design: Design, run: RunOptions
) -> Table:
    categories = np.array([isinstance(column, WholeCategory) for column in chosen.columns], bool)
    if not (groups or categories.any()):
        return table
    if categories.any() and (groups or design.is_in_time):
        raise InputError(
            f"a whole category cannot be combined with {option('differs')}, a series or lags; use "
            f"{option('categories', 'levels')}"
        )
    fits = table.fits
    if fits is None:
        no_design = plan_study([], {}, table.rows, series=False)
        fits = adjust(chosen.columns, no_design, None, run).fits
    return table.with_blocks(Blocks(fits, categories, groups))


def prepare(inputs: Inputs, design: Design, selection: Selection) -> Prepared:
    samples = join_samples(inputs, design, selection)
    parameters = inputs.parameters() | design.parameters() | selection.parameters()
    for kind, facts in (("strata", samples.strata), ("covariates", samples.covariates)):
        parameters |= {kind: list(map(plain_name, facts))} if facts else {}
    if design.groups is not None:
        argument = design.groups[0]
        parameters[argument] = list(map(plain_name, samples.groups))
        grouped = grouping_of(samples.groups, samples.matched, argument)
        samples = replace(samples, groups={argument: grouped})

    if design.depth:
        total = table_depth(samples.sides[0].usable, samples.rows)
        # What depth does to counts is nearly straight on this scale.
        logarithm = Column(np.log(relative_depth(total).relative))
        samples = replace(samples, covariates=samples.covariates | {_TOTAL: logarithm})
    # A target from the metadata is no count, so it comes after the totals.
    samples = with_targets(samples, selection.targets or [])
    # A series keeps its rows in place, so that each still follows the right one.
    if not (design.series or design.lags):
        samples = complete_samples(samples)
    grouping = next((own for own in samples.groups.values() if isinstance(own, Category)), None)

    sides, families = [], Families()
    for side in samples.sides:
        note_codings(side)
        spread, of_levels = spread_levels(side, selection)
        sides.append(spread)
        families |= of_levels

    if not (samples.strata or samples.covariates or design.series):
        if samples.rows == 0:
            raise InputError("data has no rows")
        return Prepared(sides, families, parameters, grouping=grouping)

    study = plan_study([*samples.strata.values()], samples.covariates, samples.rows, design.series)
    depth = None
    if design.depth:
        depth = relative_depth(np.exp(samples.covariates[_TOTAL].values))
    elif not design.series:
        depth = depth_among(study.numbers, (c for side in sides for c in side.usable.values()))
    if study.strata.any():
        sides = [varying_within(side, study.strata) for side in sides]
    return Prepared(sides, families, parameters, study, depth, grouping)


def tabulate(
    chosen: Chosen, prepared: Prepared, with_values: bool, run: RunOptions = ONE_THREAD
) -> tuple[Table, Chosen, dict[Hashable, Hashable]]:
    """The table, the variables as it holds them, and those that are a function of a covariate."""
    rows, study, threads = prepared.sides[0].rows, prepared.study, run.thread_count
    if study is None:
        return Table(chosen.names, chosen.columns, rows, with_values, threads), chosen, {}

    adjusted = adjust(chosen.columns, study, prepared.depth, run)
    table = Table(chosen.names, adjusted.columns, rows, with_values, threads)
    followers = {chosen.names[at]: covariate for at, covariate in adjusted.followers.items()}
    return (
        table.with_design(study.slices, adjusted.fits),
        replace(chosen, columns=adjusted.columns),
        followers,
    )


def _cautions(
    prepared: Prepared, table: Table, followers: dict[Hashable, Hashable], design: Design
) -> list[str]:
    given = [list(side.usable.values()) for side in prepared.sides]
    cautions = [
        None if prepared.depth else uneven_depth(given[0], table.rows),
        *(normalised(columns, table.rows, design.depth) for columns in given),
        alike_neighbours(table, design),
        of_followers(followers),
    ]
    return list(dict.fromkeys(filter(None, cautions)))
