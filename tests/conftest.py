"""Settings for all tests, and for the processes that they start."""

import os

# The test workers have the cores already, and a kept fit would hide the fitting from a test that runs a job
# twice. The tests of these two features set them otherwise.
os.environ["HPCSIM_CORES"] = "1"
os.environ["HPCSIM_FITS"] = "none"
