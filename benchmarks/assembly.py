"""Whether the hot kernels use vector instructions: counts of floating-point arithmetic in their x86 assembly.

The counts are of instructions in the code, and not of how often they run.
"""

import logging
import os
import platform
import re
import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from benchmarks.cases import CASES, write_case

KERNELS = {
    "Covariances and Cholesky": "kriging.solve._solve",
    "Sample search": "kriging.nearest.find_best",
    "Sweep, with its normal deviates": "methods.sgs.sweep._sweep",
    "Conditioning": "kriging.nodes.add_weighted",
    "Turning bands": "methods.bands.waves.sum_on_patches",
    "Random walks": "methods.walks.steps._walk",
    "Noise": "random.deviates.fill_rows",
    "Back-transform": "transforms.curve.follow",
    "Block means": "transforms.blocks.average_blocks",
}
ARITHMETIC = re.compile(
    r"^\s+v?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)([ps])[sd]\s.*%([xyz])mm", re.M
)


def main(folder):
    # Code that comes from the cache has no assembly to show.
    os.environ["HPCSIM_CACHE"] = str(folder / "cache")
    import hpcsim

    logging.disable(logging.WARNING)  # The job is too small to be a sound one.
    job = write_case(replace(CASES["small-3d"], shape=(16, 16, 8)), folder)
    for method in ("sgs", "turning-bands", "random-walk"):
        settings = [f"simulation.method={method}", "variables.v.transform=normal-score"]
        hpcsim.run(hpcsim.load_job(job, settings), overwrite=True)
    print("\n| Kernel | Vector instructions | Scalar | Widest, bits |\n|" + " --- |" * 4)
    for title, path in KERNELS.items():
        module, _, name = path.rpartition(".")
        kernel = getattr(import_module(f"hpcsim.{module}"), name)
        found = ARITHMETIC.findall(kernel.inspect_asm(kernel.signatures[0]))
        widths = [128 << "xyz".index(register) for kind, register in found if kind == "p"]
        print(f"| {title} | {len(widths)} | {len(found) - len(widths)} | {max(widths, default=0)} |")


if __name__ == "__main__":
    if platform.machine() not in ("x86_64", "AMD64"):
        print("The assembly is checked on x86-64 alone.")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
