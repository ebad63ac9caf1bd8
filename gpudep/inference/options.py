"""The arguments of `screen` that say how pairs are tested, and which are kept."""

from dataclasses import dataclass

from gpudep.data.draws import checked_seed
from gpudep.errors import flag, one_of, real_number, settle, whole_number
from gpudep.inference.corrections import CORRECTIONS
from gpudep.inference.sharing import NULLS
from gpudep.limits import MAX_PERMUTATIONS
from gpudep.measure import Measure
from gpudep.text import Json


@dataclass(frozen=True, kw_only=True)
class Testing:
    """`screen` documents them."""

    test: Measure
    rank: Measure
    min_samples: int
    fdr: float
    correction: str
    null: str
    permutations: int | None
    seed: int
    keep: str
    top: int | None
    details: bool
    min_strength: float | None

    def __post_init__(self) -> None:
        settle(self, min_samples=whole_number("min_samples", self.min_samples, 1))
        settle(self, fdr=real_number("fdr", self.fdr, 0, 1))
        one_of("correction", self.correction, CORRECTIONS)
        one_of("null", self.null, NULLS)
        one_of("keep", self.keep, ("significant", "all"))
        settle(self, details=flag("details", self.details), seed=checked_seed(self.seed))
        if self.permutations is not None:
            checked = whole_number("permutations", self.permutations, 1, MAX_PERMUTATIONS)
            settle(self, permutations=checked)
        if self.min_strength is not None:
            settle(self, min_strength=real_number("min_strength", self.min_strength))
        if self.top is not None:
            settle(self, top=whole_number("top", self.top, 1))

    @property
    def keeps_all(self) -> bool:
        return self.keep == "all"

    @property
    def allows_formula(self) -> bool:
        """Whoever names a null or a number of shuffles gets shuffles."""
        return self.null == "auto" and not self.permutations

    @property
    def each_pair_alone(self) -> bool:
        return self.null == "pair" or (self.null == "auto" and not self.test.has_shared_null)

    def parameters(self) -> Json:
        """For a result's `info`."""
        given = vars(self).copy()
        if not self.details:
            del given["details"]
        if self.min_strength is None:
            del given["min_strength"]
        return {"command": "screen", **given, "test": str(self.test), "rank": str(self.rank)}
