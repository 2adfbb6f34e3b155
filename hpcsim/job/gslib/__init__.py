"""The translation of parameter files of GSLIB's sgsim and of SIMIRREG-LHS into jobs."""

from hpcsim.job.gslib.records import is_parameter_file
from hpcsim.job.gslib.translation import to_toml, translate

__all__ = ["is_parameter_file", "to_toml", "translate"]
