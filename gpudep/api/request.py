"""What `screen` and `pairwise` are both asked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpudep.engine.options import RunOptions
from gpudep.errors import flag, settle
from gpudep.measure import Measure
from gpudep.prepare.job import Job
from gpudep.prepare.options import Design, Inputs, Selection
from gpudep.prepare.steps import make_job


@dataclass(frozen=True)
class Request:
    inputs: Inputs
    design: Design
    selection: Selection
    shapes: bool

    def __post_init__(self) -> None:
        settle(self, shapes=flag("shapes", self.shapes))

    def job(self, measures: Sequence[Measure], options: RunOptions, screening: bool = False) -> Job:
        job = make_job(
            self.inputs,
            measures,
            self.design,
            self.selection,
            screening=screening,
            run=options,
        )
        return replace(job, parameters=job.parameters | {"shapes": True}) if self.shapes else job
