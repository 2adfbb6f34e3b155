"""How often the ranges of `init`'s job hold the left-out holes of five public deposits, and what that costs.

Each goes from its raw tables through `composite`, `init` and `validate`, with one grade and no edit of the
job but its number of realizations. `HPCSIM_TEST_DATA` names the folder of the data.
"""

import argparse
import logging
import tempfile
from pathlib import Path
from time import process_time

import pandas as pd

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from tests.support import public_data


def tom_zone():
    files = {name: public_data(f"tom_zone/{name}.csv") for name in ("collar", "survey", "assay")}
    logs = {"intervals": public_data("tom_zone/interpretation.csv"), "rock": "code", "unlogged": "waste"}
    return hpcsim.composite(**files, **logs, length=2, dip_down="negative", unsampled=0), "Zn_pct", 4.0


def babbitt():
    files = {name: public_data(f"babbitt/{name}_BABBITT.csv") for name in ("collar", "survey", "assay")}
    return hpcsim.composite(**files, length=30, unsampled=0, grades=["CU"]), "CU", 0.4


def marvin():
    files = {name: public_data(f"marvin/{name}.csv") for name in ("collar", "survey", "assay")}
    return (
        hpcsim.composite(**files, intervals=public_data("marvin/litho.csv"), rock="DOMAIN", length=5),
        "AU",
        0.5,
    )


def phosphate():
    """Its samples are desurveyed already."""
    table = pd.read_csv(public_data("phosphate/drillholes.csv"), na_values="-")
    table = table.assign(length=table.TO - table.FROM).rename(columns={"LITO": "rock"})
    return table[["BHID", *"XYZ", "length", "P2O5", "rock"]], "P2O5", float(table.P2O5.median())


def vale_iron():
    files = {"collar": public_data("vale_iron/collar.csv"), "assay": public_data("vale_iron/assays.csv")}
    return (
        hpcsim.composite(**files, length=10, unsampled="missing", rock="Lito_Final", grades=["FE"]),
        "FE",
        62.0,
    )


DEPOSITS = {each.__name__: each for each in (tom_zone, babbitt, marvin, phosphate, vale_iron)}


def timed(function, *arguments, **keywords):
    start = process_time()
    return function(*arguments, **keywords), process_time() - start


def study(name, folder, options):
    """Return the deposit's table of validation. A job that the folder has already is kept."""
    samples, grade, cutoff = DEPOSITS[name]()
    if not (path := folder / "job.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        samples.to_csv(folder / "samples.csv", index=False)
        print(
            f"{name}: init takes {timed(hpcsim.init, folder / 'samples.csv', path, grades=[grade])[1]:.0f} s"
        )
    job = hpcsim.load_job(path, [f"simulation.realizations={options.realizations}", *options.set])
    table, seconds = timed(hpcsim.validate, job, folder / "validation", cutoffs=[cutoff], overwrite=True)
    print(f"{name}: validate takes {seconds:.0f} s. {table.attrs['verdict']}")
    print(table.drop(columns="variable").round(3).to_string(index=False), flush=True)
    if options.cost:
        fit, run = timed(fit_model, job, Journal())[1], timed(hpcsim.run, job, overwrite=True)[1]
        job.result_file.unlink()
        share = seconds / (run + 5 * fit)
        print(f"{name}: a fit is {fit:.1f} s, a run {run:.1f} s, validate {share:.2f} of a run and five fits")
    return table.assign(deposit=name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", default=[*DEPOSITS], choices=DEPOSITS)
    parser.add_argument("--realizations", type=int, default=100)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--cost", action="store_true", help="also time a fit and a run")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a folder for the jobs and the pages")
    options = parser.parse_args()
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        rows = pd.concat(
            [study(name, (options.keep or Path(scratch)) / name, options) for name in options.data]
        )
    print("\nCoverage, with each hole counting alike:")
    sums = (
        rows.assign(held=rows.coverage * rows.holes).groupby("quantity", sort=False)[["held", "holes"]].sum()
    )
    print((sums.held / sums.holes).round(3).to_string())


if __name__ == "__main__":
    main()
