"""The numbers of inference, in two kinds.

`Margins` keep p-values valid. Changing one needs the audit of `make test-nulls`, and
`tests/inference/test_margins.py` has a case for each, in which p is wrong without it.

`Effort` only spends time. With less of it a p may be larger than it need be, but never too small.
Changing one needs a benchmark.
"""

from dataclasses import dataclass

from gpudep.measure import Measure

LEAST_P = 1e-300
"""No p is smaller, so that none is 0."""


@dataclass(frozen=True)
class Margins:
    # Where a formula is not trusted as it stands, so that shuffles have the last word.
    fewest_coincidences: float = 50
    """For `smooth` with heavy ties: n over the product of the first terms' kurtoses."""
    coincidences_of_few_levels: float = 500
    """The same for at most three levels on each side, whose scores move in wide steps."""
    fewest_telling_rows: float = 3
    """For correlations: n over a variable's kurtosis, which counts its carriers or outliers."""
    widest_step: float = 0.25
    """For correlations: between two possible scores, in standard deviations of the null."""
    untrusted_factor: float = 3
    """Raises such a formula's p, which was up to 2.3 times too small in 2 by 2 tables."""

    predicted_variance: bool = True
    """Whether a correlation is divided by the spread that the design predicts for it."""
    first_terms_factor: float = 2.5
    """Raises the p of the first terms of `smooth`, where that is a second chance for a pair. The
    whole test spends about two fifths of its level on them."""

    continuity: float = 0.5
    """The share of a step by which a correlation is lowered before its tail is computed."""

    splitting_errors: float = 2
    """An estimate by splitting is raised by so many standard errors."""
    population_per_row: float = 4
    """Where a variable has outliers, splitting holds so many shuffles for each row. Two outliers
    meet in one of n shuffles, and a smaller population often lacks that way to a high score."""
    stop_any_time: bool = True
    """Whether shuffles that stop by their result give an upper confidence bound."""

    # Below a depth, only a share of each further power of ten is believed.
    light_depth: float = 1e-4
    light_share: float = 0.9
    """For a null that is shared among pairs with light ties, which are alike but not the same."""
    rugged_depth: float = 1e-8
    rugged_share: float = 0.5
    """Among heavy ties or outliers, splitting can lose one of the ways to a high score."""

    best_tables: float = 10
    """A shared null shows no p under the chance of so many of a tied member's likeliest perfect
    tables. A line can rise or fall, and a U or a wave scores as high."""
    one_arrangement: bool = True
    """Whether a measure that breaks ties by a hash has a floor at the chance of one arrangement."""


@dataclass(frozen=True)
class Effort:
    spare_seconds: float = 0.3
    """Of one core. Budgets are counted in the *spare scores* that would take about this long."""
    spare_scores: tuple[int, int] = (5_000, 1_000_000)
    """The fewest and the most of those."""

    # Triage
    sampled_pairs: int = 1 << 16
    """They show which groups of pairs there are. A rarer group has no rough null."""
    rough_draws: tuple[int, int, int] = (255, 9_999, 1 << 20)
    """Of a rough null: the fewest, those that serve a small group, and the most."""
    pairs_per_shared_draw: int = 16
    pairs_per_rough_draw: int = 2
    """Every pair beyond the reach of an unshared null is a candidate, so those get more draws."""
    fewest_members: int = 4
    """A smaller group is not worth a null that decides nothing."""
    doubt: float = 0.005
    """The chance that a lower bound on p is above it, which costs power and nothing else."""
    pilot_pairs: tuple[int, int] = (1 << 10, 1 << 14)
    pairs_per_pilot_pair: int = 16
    pilot_sigmas: float = 3
    """The pilot is small, so it counts the most discoveries that it leaves plausible."""
    storey_gain: float = 4
    """Storey's threshold is taken to be at most this many times Benjamini and Hochberg's."""
    slack: float = 10
    """A pair's own p can be this many times smaller than its rough p."""
    shallow_slack: float = 3
    shallow_margin: float = 0.02
    """Near 1 it cannot. There it is at least the rough p, less the margin, over this slack."""
    cheap_candidates: int = 200
    cheap_cut_off: float = 0.01
    """About so many pairs are candidates in any case, up to this rough p."""
    cheap_adjusted_candidates: int = 5_000
    """The same under a design, so that a small screen's histogram has its first bar right."""
    many_discoveries: int = 2_000
    shallow_threshold: float = 3e-3
    """Only with so many, above this threshold, do heavy ties share a null."""
    most_listed: int = 1 << 22
    """More pairs than this are not held between the passes, but scored again."""

    # Sieving
    fewest_to_sieve: int = 1 << 18
    """Fewer pairs are scored in a moment, and keep their whole histogram of p."""
    sieve_slack: float = 3
    """The bar's p is this many times the highest threshold that the pilot leaves plausible."""
    sieve_margin: float = 2
    """Unless it is this many times the threshold that is found, the pass is made again without."""
    highest_sieved_p: float = 1e-3
    """With a lower bar, too many pairs survive."""

    # Deciding
    first_draws: int = 63
    draws_before_tables: int = 255
    draws_before_splitting: int = 1023
    """Each is one less than a power of two, so that (1 + hits) / (1 + draws) is a round share."""
    draws_per_member: int = 4
    """Where outliers call for a large population, so many plain draws for each come first."""
    plain_above: float = 1e-3
    """At a higher threshold, plain draws are cheaper than splitting."""
    plain_patience: int = 8
    """They go on until a pair at the threshold would have this many times enough hits."""
    plainly_null_hits: int = 20
    draws_for_a_p: int = 4095
    """A pair with no rough p draws until it has those hits, or this many draws."""
    fewest_hits: int = 100
    """A null gives up on a pair that is too near the threshold to tell with so many: 10%."""
    ample_hits: int = 12_000
    """Among all the nulls of a screen. They put its threshold within 1%."""
    few_tables: int = 2048
    """Listing so many costs about as much as the draws that would follow."""
    populations: tuple[int, ...] = (32, 64, 128, 256, 512, 1024)
    most_positions: int = 1 << 25
    """Of one null's population times its rows, which bounds the memory of splitting."""

    # Refining
    steady_share: float = 0.1
    """The count of discoveries is steady where chance can move it by no more than this."""
    fewest_to_steady: int = 20
    """A smaller count moves by a tenth with a single pair."""
    steadying_budget: int = 30
    """Times the spare scores, which makes about ten seconds of one core."""
    deepest: float = 1e-18
    """Splitting goes no further, unless a decision needs it."""
    sharp_hits: int = 30
    """With so many, a p is known to a fifth."""
    few_bounds: int = 64
    """Up to so many nulls are sharpened even for pairs that are no discoveries."""
    sharpened_nulls: int = 16
    sharpening_share: float = 0.05
    """So many of the strongest are sharpened, if that adds at most this share to the shuffles so
    far. Each score of splitting costs up to five times what a plain draw does."""
    pairs_per_sharpening_score: int = 32
    few_levels_budget: int = 20
    """Times the spare scores, for pairs whose p-values users can check against an exact test."""


MARGINS = Margins()
EFFORT = Effort()


def spare_scores(measure: Measure, rows: int) -> int:
    """How many scores are too brief to be missed. It follows no clock, so results do not."""
    fewest, most = EFFORT.spare_scores
    return int(min(max(EFFORT.spare_seconds / measure.seconds_per_pair(rows), fewest), most))
