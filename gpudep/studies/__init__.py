"""Simulation studies of any measure, on the ordinary engine."""

from gpudep.studies.bias_study import bias
from gpudep.studies.equitability_study import equitability
from gpudep.studies.population import mic_star
from gpudep.studies.power_study import power
from gpudep.studies.relationships import Relationship

__all__ = ["Relationship", "bias", "equitability", "mic_star", "power"]
