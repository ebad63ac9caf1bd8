"""Signed LD profile regression (Reshef et al. 2018).

It asks whether the alleles that raise a signed annotation also raise a trait, across the genome.
"""

from gpudep.sldp.example import write_example
from gpudep.sldp.runs import from_arrays, from_files

__all__ = ["from_arrays", "from_files", "write_example"]
