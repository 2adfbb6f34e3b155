"""Settings for all tests, and for the processes that they start."""

import gc
import os

# The test workers have the cores already, and a kept fit would hide the fitting from a test that runs a job
# twice. The tests of these two features set them otherwise.
os.environ["HPCSIM_CORES"] = "1"
os.environ["HPCSIM_FITS"] = "none"

# A test that expects a warning, or none, must see the small ones too. Those of the digest unset this.
os.environ["HPCSIM_WARNINGS"] = "all"

# Ranks and threads outnumber the cores, so those that wait must sleep and not spin.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

# As on the command line: the libraries' lasting objects are not searched for cycles again and again.
gc.set_threshold(50_000)
