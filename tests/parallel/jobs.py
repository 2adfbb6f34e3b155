"""Small jobs with every method and feature, which must give the same bits however they are shared out."""

import numpy as np

from tests.methods.cases import HOLES
from tests.small_study import rocks, samples, tables, variogram, write_domains
from tests.studies import columns, write_job

NAMED = {"samples": {"domain": "rock"}, "domains": {"file": "domains.csv"}}
SOLID = {
    "grid": {"origin": [10, 10, 2], "spacing": [20, 20, 4], "shape": [4, 3, 3], "discretization": [2, 1, 2]},
    "v": {"variogram": variogram(50, 30, 10)},
}
BANDS, WALKS = {"method": "turning-bands"}, {"method": "random-walk"}
TRUNCATED = {"column": "rock", "model": "truncated-gaussian"}
JOINT = tables(grid={"discretization": [2, 1]}) | {
    "variables": {},
    "multivariate": {"variables": ["v"], "recovery": "w", "steps": 3, "variogram": variogram(50, 30)},
}
SIZES = {"lump": {"mass": "lump", "grades": {"g": "u"}}, "fines": {"mass": "fines", "grades": {"g": "v"}}}
ROCKS = {"column": "rock", "model": "signed-distance", "ranges": [1, 1], "variogram": variogram(60, 60)}
TOGETHER = {"variables": {"u": {"variogram": variogram(30, 40, nugget=0.3)}}}
SURFACE = {"file": "seam.csv"}

# Each job is the small study with these keys. One more line tests another method.
JOBS = {
    "random": tables(),
    "points": tables(simulation={"support": "nodes", "histogram": "fixed"}),
    "correlated": tables(**TOGETHER),
    "correlated bands": tables(**TOGETHER, simulation=BANDS),
    "correlated spectra": tables(**TOGETHER, simulation={"method": "spectral"}),
    "correlated walks": tables(**TOGETHER, simulation=WALKS, grid={"discretization": [2, 2]}),
    "lhs": tables(simulation={"sampling": "lhs", "realizations": 7}),
    "paths": tables(simulation={"paths": 3, "realizations": 5}),
    "lhs on paths": tables(simulation={"sampling": "lhs", "paths": 2, "realizations": 5}),
    "3-D blocks": tables(**SOLID),
    "down holes": tables(grid=HOLES.grid, v={"variogram": HOLES.model, "transform": "none"}),
    "domains": tables(**NAMED, variables={"w": {"variogram": variogram(20, 20)}}),
    "soft": tables(
        samples=NAMED["samples"],
        domains=NAMED["domains"] | {"soft": [{"between": ["west", "east"], "distance": 20}]},
        simulation={"histogram": "uncertain"},
    ),
    "turned, ordinary": tables(grid={"azimuth": 20}, simulation={"kriging": "ordinary"}),
    "left-out nodes": tables(search={"radii": [15, 15], "min_samples": 4, "per_octant": 2}),
    "one realization": tables(simulation={"realizations": 1}),
    "empty parts": tables(grid={"shape": [1, 1], "discretization": [3, 3]}),
    "two tiles": tables(grid={"shape": [130, 1], "spacing": [1, 10]}, search={"max_nodes": 4}),
    "small batches": tables(grid={"shape": [6, 4]}, simulation={"sampling": "lhs", "realizations": 37}),
    "bands": tables(**NAMED, simulation=BANDS, output={"kriged_map": True}),
    "bands in 3-D": tables(**SOLID, simulation=BANDS | {"sampling": "lhs", "realizations": 11}),
    "bands, empty parts": tables(grid={"shape": [1, 1]}, simulation=BANDS),
    "direct blocks": tables(simulation={"support": "direct-block"}),
    "factors": JOINT,
    "factors in direct blocks": JOINT
    | {"simulation": BANDS | {"support": "direct-block", "realizations": 9}},
    "geology": tables(grid={"discretization": [3, 2]}, geology=ROCKS | {"filter": True, "barren": ["west"]}),
    "fitted distances": tables(geology={"column": "layer", "model": "signed-distance"}) | {"variables": {}},
    "geology alone": tables(geology=ROCKS | {"method": "sgs", "proportions": {"west": 0.4}})
    | {"variables": {}},
    "geology steered in a seam": tables(
        **SOLID,
        stratigraphy={"top": SURFACE | {"z": "roof"}, "bottom": SURFACE | {"z": "floor"}},
        geology={
            "column": "rock",
            "model": "signed-distance",
            "ranges": [1, 1, 1],
            "variogram": variogram(30, 30, 30),
            "proportions": {"west": 0.4},
            "filter": True,
        },
    ),
    "truncated": tables(
        grid={"discretization": [3, 2]}, geology=TRUNCATED | {"filter": True, "barren": ["west"]}
    ),
    "sources in rock types": tables(
        samples={"source": "kind", "trusted": ["core"]},
        geology=TRUNCATED,
        v={"sources": {"chips": {"bias": 1.1, "error": 0.05}}},
    ),
    "truncated and steered": tables(geology=TRUNCATED | {"method": "sgs", "proportions": {"west": 0.4}})
    | {"variables": {}},
    "geology, few": JOINT
    | {"geology": ROCKS | {"zone_cutoff": 1}, "simulation": {"realizations": 2, "paths": 2}},
    "seam": tables(
        **SOLID, stratigraphy={"top": SURFACE | {"z": "roof"}, "bottom": SURFACE | {"z": "floor"}}
    ),
    "drift": tables(
        simulation={"kriging": "external-drift"}, v={"secondary": {"file": "s.csv", "column": 1}}
    ),
    "trend and orientation": tables(
        grid={"discretization": [3, 2]},
        simulation={"histogram": "uncertain"},
        v={"trend": {"radii": [90, 90]}, "orientation": {"file": "angles.csv", "azimuth": 1}},
    ),
    "size fractions": JOINT
    | {"multivariate": {"fractions": SIZES, "steps": 3, "variogram": variogram(50, 30)}},
    "spectral": tables(**NAMED, simulation={"method": "spectral", "realizations": 11}),
    "table": tables(v={"variogram": {"nugget": 0.1, "structures": [{"type": "table"}]}}),
    "walks": tables(grid={"discretization": [4, 4]}, simulation=WALKS, search={"radii": [30, 20]}),
    "walks in domains": tables(**NAMED, simulation=WALKS, random_walk={"auxiliary_radii": [11, 11]}),
    "walks in 3-D": tables(**SOLID, simulation=WALKS, random_walk={"auxiliary_radii": [12, 12, 3]}),
    "walks, global": tables(
        grid={"discretization": [3, 3]}, simulation=WALKS, random_walk={"calibration": "global"}
    ),
    "walks, empty parts": tables(grid={"shape": [1, 1], "discretization": [9, 9]}, simulation=WALKS),
}


def write_study(folder, job):
    table = {**samples(), "z": np.linspace(0, 12, 80)}
    table["x"][:2], table["y"][:2] = (55, 65), 35  # On nodes beside the first cut.
    table["layer"] = np.digitize(table["y"] + 0.3 * table["x"], [40, 75])
    table["u"] = np.maximum(table["v"] + table["w"] / 10, 16)  # It follows v, has a spike, and has gaps.
    table["u"][::7] = np.nan
    table["kind"] = np.where(np.arange(80) % 3, "core", "chips")
    if job is JOBS["size fractions"]:
        table["lump"] = np.maximum(table["w"] - 110, 0)  # Some samples have none.
        table["fines"] = 100 - table["lump"]
    if job is JOBS["down holes"]:
        table = columns(HOLES.points, v=HOLES.values)
    labels = rocks()
    labels[:3, :2] = "NA"
    write_domains(folder, labels)
    write_job(folder, job, table)
    (folder / "seam.csv").write_text("x,y,floor,roof\n0,0,0,7\n130,0,3,14\n0,90,1,9\n130,90,2,12\n")
    np.savetxt(folder / "angles.csv", 9 * (np.arange(96) % 12), header="azimuth", comments="")
    np.savetxt(folder / "s.csv", np.sin(np.arange(96) / 3), header="s", comments="")
    return folder / "job.toml"
