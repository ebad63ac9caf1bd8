"""`gpudep sldp`."""

from pathlib import Path
from typing import Annotated

from gpudep.cli.display import checked_output, checked_picture, print_table
from gpudep.cli.failures import say
from gpudep.cli.flags import Picture, Seed, option
from gpudep.errors import InputError, real_number


def sldp(
    sumstats: Annotated[
        list[str], option(help="A trait's statistics. Repeatable.", metavar="FILE")
    ],
    annot: Annotated[list[str], option(help="Annotations to test. Repeatable.", metavar="PREFIX")],
    bfile: Annotated[str, option(help="The PLINK reference panel.", metavar="PREFIX")],
    ld_blocks: Annotated[str, option(help="A BED file of LD blocks.", metavar="FILE")],
    ldscores: Annotated[str, option(help="LD scores.", metavar="PREFIX")],
    regression_snps: Annotated[str, option(help="One identifier to a line.", metavar="FILE")],
    output: Annotated[Path, option("-o", "--output", help="The .gwresults file.", metavar="OUT")],
    background: Annotated[
        list[str] | None,
        option(
            help="Annotations to control for; by default MAF bins. Repeatable.", metavar="PREFIX"
        ),
    ] = None,
    no_background: Annotated[bool, option("--no-background", help="Control for nothing.")] = False,
    alpha: Annotated[float, option(help="How effects scale with frequency.", metavar="A")] = -1,
    jk_blocks: Annotated[int, option(help="Jackknife blocks.", metavar="J")] = 300,
    flips: Annotated[int, option(help="The most sign flips.", metavar="N")] = 1_000_000,
    seed: Seed = 0,
    fdr: Annotated[
        float, option(help="The false discovery rate within each trait.", metavar="Q")
    ] = 0.05,
    effective_annotations: Annotated[
        float | None,
        option(help="How many annotations are independent. By default all.", metavar="S"),
    ] = None,
    cache: Annotated[
        Path | None, option(help="By default sldp-cache, beside the output.", metavar="DIR")
    ] = None,
    no_cache: Annotated[bool, option("--no-cache", help="Keep no work for later runs.")] = False,
    plot: Picture = None,
    progress: Annotated[bool, option(help="Show the rate and the time left.")] = True,
) -> None:
    """Signed LD profile regression.

    Do alleles that raise an annotation raise a trait?
    """
    from gpudep import plotting
    from gpudep.output import writable_path
    from gpudep.sldp import from_files

    for flag, given, refused in (
        ("background", background, no_background),
        ("cache", cache, no_cache),
    ):
        if given and refused:
            raise InputError(f"--{flag} and --no-{flag} contradict each other")
    if effective_annotations is not None:
        real_number("--effective-annotations", effective_annotations, 0)
    inputs = [*sumstats, ld_blocks, regression_snps]
    checked_output(writable_path(output), inputs, [output.suffix.lower()])
    plot = checked_picture(plot, inputs)
    result = from_files(
        sumstats=sumstats,
        annot=annot,
        bfile=bfile,
        ld_blocks=ld_blocks,
        ldscores=ldscores,
        regression_snps=regression_snps,
        background=[] if no_background else background or None,
        alpha=alpha,
        jk_blocks=jk_blocks,
        flips=flips,
        seed=seed,
        fdr=fdr,
        cache=None if no_cache else cache or output.with_name("sldp-cache"),
        progress=progress,
    )
    result.save(output)
    if plot is not None:
        plotting.save(result.plot(), plot)
    shown = result.table.nsmallest(20, ["p", "p_fast"])[["pheno", "annot", "z", "p", "q", "rf"]]
    print_table(list(shown.columns), list(shown.itertuples(False, None)), to_stderr=True)
    found, distinct = (result.table["q"] <= fdr).sum(), result.table["independent"].sum()
    say(
        f"{found:,} with q <= {fdr:g} within their trait, {distinct:,} of them independent; the "
        f"FDR over all traits is about {result.global_fdr(effective_annotations):.2g}"
    )
