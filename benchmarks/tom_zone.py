"""A real steep lens, from raw tables to a statement, beside polygons: `python -m benchmarks.tom_zone DIR`.

DIR has collar.csv, survey.csv, assay.csv and interpretation.csv of the Tom zone, Yukon, as the repository
cardinalgeo/drilldown gives them. The polygons are drawn in the long section of the Tom West lens, with true
thicknesses, and use no code of the program. Both count the ground within one outline in that section.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, Delaunay, KDTree

DENSITY, CUTOFF = 3.3, 5.0
WEIGHTS = {"Zn_pct": 1.0, "Pb_pct": 0.8, "Ag_ppm": 0.025}
WEST = ["TSBF", "TSBF2", "TSGF", "TSPF", "TSSX", "TSFM"]  # The lens's facies, and its mineralized footwall.
STEP = 0.25  # Holes are cut into such lengths.
SLAB = 100.0  # The lens lies within this of its plane, and Tom East beyond.
DRILLED = 100.0  # The outline is that of the intercepts which have three others this near.
SELECTED = 10.0  # The true thickness that is ore or waste as a whole, about that of a block.


def core_of(folder: Path) -> pd.DataFrame:
    """Return every hole that has logs or assays in short steps, with place, direction, code and grade."""
    collar, survey, assay, logs = (
        pd.read_csv(folder / f"{name}.csv") for name in ("collar", "survey", "assay", "interpretation")
    )
    assay["ZnEq"] = sum(weight * assay[name].fillna(0) for name, weight in WEIGHTS.items())
    holes = []
    for hole in collar[collar.hole_ID.isin(assay.hole_ID)].itertuples():
        stations, assays, codes = (each[each.hole_ID == hole.hole_ID] for each in (survey, assay, logs))
        stations = stations.sort_values("depth")
        depths = np.arange(STEP / 2, max(stations.depth.max(), assays.depth_to.max()), STEP)
        azimuth, dip = np.radians(stations.azimuth), np.radians(stations.dip)
        axes = np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)
        ways = np.column_stack([np.interp(depths, stations.depth, each) for each in axes])
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        places = np.array([hole.x, hole.y, hole.z]) + STEP * (ways.cumsum(axis=0) - ways / 2)
        grades, is_lens = np.zeros(len(depths)), np.zeros(len(depths), bool)
        for row in assays.itertuples():
            grades[(depths >= row.depth_from) & (depths < row.depth_to)] = row.ZnEq
        for row in codes[codes.code.isin(WEST)].itertuples():
            is_lens |= (depths >= row.depth_from) & (depths < row.depth_to)
        frame = pd.DataFrame(np.hstack([places, ways]), columns=[*"xyzuvw"])
        holes.append(frame.assign(hole=hole.hole_ID, grade=grades, is_lens=is_lens))
    return pd.concat(holes, ignore_index=True)


def plane_of(core: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return a point of the lens, and as rows two directions within it and its pole."""
    centres = core[core.is_lens].groupby("hole")[[*"xyz"]].mean().to_numpy()
    middle = np.median(centres, axis=0)
    kept = centres[np.linalg.norm(centres - middle, axis=1) < 400]
    for _ in range(5):
        middle = kept.mean(axis=0)
        axes = np.linalg.svd(kept - middle)[2]
        kept = centres[np.abs((centres - middle) @ axes[2]) < SLAB / 2]
    return middle, axes


def pierce_points(core: pd.DataFrame, middle: np.ndarray, axes: np.ndarray) -> pd.DataFrame:
    """Return each whole crossing's place in the section, true thickness and accumulation, at each cutoff."""
    local = (core[[*"xyz"]].to_numpy() - middle) @ axes.T
    core = core.assign(a=local[:, 0], b=local[:, 1], off=local[:, 2])
    core["true"] = STEP * np.abs(core[[*"uvw"]].to_numpy() @ axes[2])
    rows = []
    for _, hole in core.groupby("hole"):
        lens = hole[hole.is_lens & (hole.off.abs() < SLAB)]
        if lens.empty:
            if hole.off.min() < -SLAB / 3 and hole.off.max() > SLAB / 3:  # It went through, and missed.
                at = hole.loc[hole.off.abs().idxmin()]
                rows += [(at.a, at.b, cutoff, 0.0, 0.0) for cutoff in (0.0, CUTOFF)]
            continue
        is_whole = min(lens.index[0] - hole.index[0], hole.index[-1] - lens.index[-1]) * STEP >= 1
        if is_whole and lens.true.mean() > STEP * np.sin(np.radians(20)):
            thickness = lens.true.sum()
            slices = (
                (lens.true.cumsum() - lens.true / 2) / thickness * max(round(thickness / SELECTED), 1)
            ) // 1
            sums = lens.assign(metal=lens.true * lens.grade).groupby(slices)[["true", "metal"]].sum()
            for cutoff in (0.0, CUTOFF):
                rows.append(
                    (lens.a.mean(), lens.b.mean(), cutoff, *sums[sums.metal >= cutoff * sums.true].sum())
                )
    return pd.DataFrame(rows, columns=["a", "b", "cutoff", "thickness", "accumulation"])


def polygons(pierced: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the outline's corners, and the tonnes and metal within it by the nearest crossing."""
    places = pierced[pierced.cutoff == 0][["a", "b"]].to_numpy()
    tree = KDTree(places)
    close = places[tree.query(places, [4])[0][:, 0] <= DRILLED]
    outline, side = close[ConvexHull(close).vertices], 2.0
    cells = np.stack(np.meshgrid(*map(np.arange, close.min(axis=0), close.max(axis=0), [side] * 2)), -1)
    cells = cells[Delaunay(outline).find_simplex(cells) >= 0]
    areas = side**2 * np.bincount(tree.query(cells)[1], minlength=len(places))
    totals = {
        cutoff: {"tonnes": DENSITY * areas @ own.thickness, "metal": DENSITY * areas @ own.accumulation / 100}
        for cutoff, own in pierced.groupby("cutoff")
    }
    print(f"Polygons: {len(places)} crossings, over {areas.sum() / 1e4:.1f} ha of the long section")
    return outline, pd.DataFrame(totals).T


def write_prism(outline: np.ndarray, middle: np.ndarray, axes: np.ndarray, file: Path) -> None:
    """Write the ground within the outline and the slab as a closed mesh."""
    n = len(outline)
    corners = [middle + np.r_[each, off] @ axes for off in (-SLAB, SLAB) for each in outline]
    faces = [[*range(n, 0, -1)], [*range(n + 1, 2 * n + 1)]]
    faces += [[i + 1, (i + 1) % n + 1, (i + 1) % n + 1 + n, i + 1 + n] for i in range(n)]
    lines = [f"v {x:.4f} {y:.4f} {z:.4f}" for x, y, z in corners] + [
        f"f {' '.join(map(str, f))}" for f in faces
    ]
    file.write_text("\n".join(lines) + "\n")


def statement(data: Path, work: Path, realizations: int) -> pd.DataFrame:
    """Run the four commands in the folder `work`, and return the statement."""
    tables = " ".join(
        f"--{name} {shlex.quote(str(data / name))}.csv" for name in ("collar", "survey", "assay")
    )
    formula = " + ".join(f"{weight:g} * {name}".removeprefix("1 * ") for name, weight in WEIGHTS.items())
    for command in (
        f"composite {tables} --intervals {shlex.quote(str(data / 'interpretation.csv'))} --rock code"
        " --length 2 --dip-down negative --unsampled 0 --unlogged waste --output samples.csv",
        f"init samples.csv --units m --density {DENSITY} --output job.toml",
        f"run job.toml --set simulation.realizations={realizations}",
        f"report result.nc --output report --set 'report.derived.ZnEq=\"{formula}\"'"
        f" --set report.primary=ZnEq --cutoffs 0,{CUTOFF:g} --set report.zones.west.file=west.obj",
    ):
        print(f"hpcsim {command}", flush=True)
        words = [sys.executable, "-m", "hpcsim", *shlex.split(command), "--overwrite"]
        subprocess.run(words, cwd=work, check=True)
    return pd.read_csv(work / "report" / "statement.csv")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--realizations", type=int, default=100)
    parser.add_argument("--keep", type=Path, help="a folder for the job, its result and its report")
    arguments = parser.parse_args()
    core = core_of(arguments.data)
    middle, axes = plane_of(core)
    outline, by_polygons = polygons(pierce_points(core, middle, axes))
    with tempfile.TemporaryDirectory() as scratch:
        (work := arguments.keep or Path(scratch)).mkdir(exist_ok=True)
        write_prism(outline, middle, axes, work / "west.obj")
        found = statement(arguments.data.resolve(), work, arguments.realizations)
    found = found.query("zone == 'west' and domain == 'ore' and variable == 'ZnEq'")
    found = found[~found["class"].isin(["measured+indicated", "all"])].groupby("cutoff")
    for cutoff, own in found:
        for name, simulated in (("tonnes", own.tonnes_mean.sum()), ("metal", own.metal_mean.sum() / 100)):
            estimate = by_polygons.loc[cutoff, name]
            print(
                f"ZnEq from {cutoff:g}%, {name}: {simulated / 1e6:.2f} Mt in all classes, and "
                f"{estimate / 1e6:.2f} Mt by polygons: {simulated / estimate - 1:+.1%}"
            )


if __name__ == "__main__":
    main()
