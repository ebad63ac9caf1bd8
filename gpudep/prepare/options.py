"""The arguments that `screen` and `pairwise` share, which `screen` documents."""

from dataclasses import dataclass, fields

from gpudep.caller import option, subject
from gpudep.data.columns import Data
from gpudep.data.samples import ALIGNMENTS
from gpudep.errors import InputError, flag, one_of, real_number, settle, several, whole_number
from gpudep.text import Json, plain_name

_EARLIEST_LAG = -(2**31)


@dataclass(frozen=True)
class Inputs:
    """The tables."""

    data: Data
    other: Data = None
    metadata: Data = None
    align: str = "auto"
    layer: str | None = None
    obs: Data = None
    """Of an AnnData file that has been read already."""

    def __post_init__(self) -> None:
        one_of("align", self.align, ALIGNMENTS)

    def parameters(self) -> Json:
        return _changed(self, "align", "layer")


@dataclass(frozen=True)
class Design:
    """How the samples came about."""

    strata: Data = None
    covariates: Data = None
    depth: bool = False
    series: bool = False
    lags: Data = None
    by: Data = None
    differs: Data = None

    def __post_init__(self) -> None:
        settle(self, depth=flag("depth", self.depth), series=flag("series", self.series))
        if self.lags is not None:
            lags = (whole_number("a lag", lag, _EARLIEST_LAG) for lag in _some("lags", self.lags))
            settle(self, lags=list(dict.fromkeys(lags)))
        if self.by is not None and self.differs is not None:
            raise InputError(f"give one of {option('by')} and {option('differs')}, not both")
        if self.groups is not None and self.is_in_time:
            raise InputError(
                f"{option(self.groups[0])} cannot be combined with a series or lags; screen each "
                "group's series on its own"
            )

    @property
    def groups(self) -> tuple[str, Data] | None:
        """The argument that names groups, and what it was given."""
        if self.by is not None:
            return "by", self.by
        return None if self.differs is None else ("differs", self.differs)

    @property
    def is_in_time(self) -> bool:
        return self.series or self.lags is not None

    def parameters(self) -> Json:
        return _changed(self, "depth", "series", "lags")


@dataclass(frozen=True)
class Selection:
    """Which variables and pairs are scored."""

    pairs: Data = None
    targets: Data = None
    categories: str = "skip"
    min_nonzero: float = 0
    targets_apart: bool = False
    """Whether the targets become a table of their own, so that they are not paired together."""
    targets_may_lack: bool = False
    """Whether they are a list made for other tables too, whose unknown names are passed over."""
    exclude: Data = None

    def __post_init__(self) -> None:
        one_of("categories", self.categories, ("skip", "levels", "whole"))
        if real_number("min_nonzero", self.min_nonzero) < 0:
            raise InputError(
                f"{subject('min_nonzero')} must be at least 0, not {self.min_nonzero!r}"
            )
        settle(self, min_nonzero=float(self.min_nonzero))
        if self.targets is not None:
            settle(self, targets=_some("targets", self.targets))

    def parameters(self) -> Json:
        changed = _changed(self, "categories", "min_nonzero")
        if self.targets is not None and not self.targets_apart:
            changed["targets"] = [plain_name(name) for name in self.targets]
        return changed


def _some(name: str, given: object) -> list[object]:
    if not (listed := several(given)):
        raise InputError(f"{subject(name)} is empty; give at least one, or leave it out")
    return listed


def _changed(options: Inputs | Design | Selection, *names: str) -> Json:
    """Those of these that differ from their defaults, for a result's `info`."""
    defaults = {field.name: field.default for field in fields(options)}
    given = {name: getattr(options, name) for name in names}
    return {name: value for name, value in given.items() if value != defaults[name]}
