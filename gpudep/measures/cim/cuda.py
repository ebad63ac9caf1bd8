"""The host side of kernels/measures/cim/cim.cu."""

from gpudep.backends.cuda.base import CudaKernel
from gpudep.backends.sift import Arguments
from gpudep.data.variables import NARROW_ROWS, Variables


class Kernel(CudaKernel):
    file = "cim"

    def wide(self) -> bool:
        return self.rows > NARROW_ROWS

    def tables(self) -> list[int]:
        cells = self.measures[0].cells
        return [
            24 * cells.bit_length(),
            3 * self.score_size * cells * (cells + 1) // 2,
            3 * self.score_size * cells,
            12 * (cells + 1),
            *[self.rank_size * (self.rows + 1)] * 5,
        ]

    def global_tables(self, variables: Variables) -> list[int]:
        scans = 3 * self.measures[0].cells.bit_length()
        return [5 * self.rank_size * scans * _tallied_levels(variables)]

    def arguments(self, variables: Variables) -> Arguments:
        measure = self.measures[0]
        return {
            "cells": measure.cells,
            "z": measure.z,
            "tallied_levels": _tallied_levels(variables),
        }


def _tallied_levels(variables: Variables) -> int:
    """The most distinct values of a variable, or 0 where there are no ties to tally."""
    distinct = variables.distinct
    return int(distinct.max()) if (distinct < variables.count).any() else 0
