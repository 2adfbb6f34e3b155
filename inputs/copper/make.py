"""Make up a small porphyry copper deposit and drill it. Usage: python make.py [FOLDER]

Writes samples.csv, domains.obj and topography.csv, by default beside this script. The seed is fixed, so they
come out the same each time. Positions are metres (east, north, up) from the block model's lowest corner.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

CORNER = np.array([412_000.0, 7_345_000.0, 2_400.0])
CENTRE = np.array([280.0, 240.0])
STRIKE = np.radians(60)
COMPOSITE = 6.0
AROUND = 40  # Vertices in each ring of a wireframe.

# Per rock: the nugget and exponential ranges (along strike, across, vertical) of the local variation,
# then the median and the logarithmic deviation of Cu in % and of Au in g/t.
ROCKS = {
    "oxide": {"nugget": 0.15, "ranges": (130, 90, 35), "Cu": (0.32, 0.65), "Au": (0.16, 0.75)},
    "sulphide": {"nugget": 0.10, "ranges": (140, 90, 110), "Cu": (0.55, 0.50), "Au": (0.21, 0.70)},
}


def along_strike(points):
    """Coordinates along the strike, across it and up, from the deposit's axis."""
    east, north = (points[:, :2] - CENTRE).T
    sin, cos = np.sin(STRIKE), np.cos(STRIKE)
    return np.column_stack([east * sin + north * cos, north * sin - east * cos, points[:, 2]])


def ground(x, y):
    return 252 + 11 * np.sin(x / 120 + 0.4) * np.cos(y / 150 - 1.2) + 0.025 * (y - CENTRE[1])


def base_of_oxide(x, y):
    return ground(x, y) - 58 + 13 * np.sin(x / 47 + y / 90) + 8 * np.cos(y / 38)


def radius(points):
    """0 on the deposit's axis and 1 on its outline, which is lobed and narrows with depth."""
    along, across, z = along_strike(points).T
    return np.hypot(along / 275, across / 205) / outline(np.arctan2(across / 205, along / 275), z)


def outline(angle, z):
    return (1 + 0.08 * np.sin(3 * angle + z / 70) + 0.05 * np.cos(5 * angle - z / 45)) * (
        0.82 + 0.19 * z / 270
    )


def rock_at(points):
    """The rock's name, or "" in the air and the barren host."""
    x, y, z = points.T
    inside = (radius(points) < 1) & (z > 0) & (z < ground(x, y))
    return np.where(inside, np.where(z > base_of_oxide(x, y), "oxide", "sulphide"), "")


def drill(rng):
    """Hole names and composite centres: a wide vertical pattern, then inclined holes into the core."""
    holes = []
    for number, (i, j) in enumerate(np.ndindex(8, 7), 1):
        collar = np.array([35 + 70 * i, 30 + 70 * j]) + rng.normal(0, 7, 2)
        holes.append((f"RC{number:03}", collar, 0.0, 90.0, rng.uniform(190, 280)))
    for number in range(1, 21):
        azimuth = rng.choice([150, 330]) + rng.normal(0, 5)
        set_back = 55 * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
        collar = CENTRE + rng.normal(0, 50, 2) - set_back
        holes.append((f"DD{number:03}", collar, azimuth, rng.uniform(55, 70), rng.uniform(240, 300)))

    names, points = [], []
    for name, collar, azimuth, plunge, length in holes:
        a, p = np.radians([azimuth, plunge])
        direction = np.array([np.sin(a) * np.cos(p), np.cos(a) * np.cos(p), -np.sin(p)])
        depths = np.arange(COMPOSITE / 2, length, COMPOSITE)
        names += [name] * len(depths)
        points.append(np.append(collar, ground(*collar)) + depths[:, None] * direction)
    return np.array(names), np.concatenate(points)


def assay(rng, points, rock):
    """Lognormal Cu and Au: a rich core, and local variation that the metals partly share."""
    scaled = along_strike(points) / rock["ranges"]
    nugget = rock["nugget"]
    covariance = nugget * np.eye(len(points)) + (1 - nugget) * np.exp(-3 * cdist(scaled, scaled))
    shared, own = (np.linalg.cholesky(covariance) @ rng.standard_normal((len(points), 2))).T
    core = 1.6 - 2.4 * radius(points)
    scores = {"Cu": 0.7 * core + 0.9 * shared, "Au": 0.6 * core + 0.55 * shared + 0.75 * own}
    return np.column_stack([rock[metal][0] * np.exp(rock[metal][1] * scores[metal]) for metal in scores])


def samples_text(rng):
    holes, points = drill(rng)
    rocks = rock_at(points)
    holes, points, rocks = (column[rocks != ""] for column in (holes, points, rocks))
    grades = np.empty((len(points), 2))
    for name, rock in ROCKS.items():
        grades[rocks == name] = assay(rng, points[rocks == name], rock)

    lines = ["Hole,East,North,Elev,Rock,Cu_pct,Au_gpt"]
    rows = zip(holes, points + CORNER, rocks, grades, rng.random(len(points)), strict=True)
    for hole, (x, y, z), rock, (cu, au), luck in rows:
        # Lost core leaves both cells empty, and -9 marks gold that was not assayed.
        cells = "," if luck < 0.006 else f"{cu:.3f},-9" if luck < 0.03 else f"{cu:.3f},{au:.3f}"
        lines.append(f"{hole},{x:.1f},{y:.1f},{z:.1f},{rock},{cells}")
    return "\n".join(lines) + "\n"


def ring(share, height):
    """Points around the axis at a `share` of the way to the outline, on the surface `height(x, y)`."""
    angle, z = np.linspace(0, 2 * np.pi, AROUND, endpoint=False), np.zeros(AROUND)
    sin, cos = np.sin(STRIKE), np.cos(STRIKE)
    for _ in range(20):  # The outline depends on the height, and the height on the place.
        along, across = share * outline(angle, z) * np.array([275 * np.cos(angle), 205 * np.sin(angle)])
        x, y = CENTRE[0] + along * sin - across * cos, CENTRE[1] + along * cos + across * sin
        z = height(x, y)
    return np.column_stack([x, y, z])


def topography_text():
    """The ground on a mesh of 20 m, as far about the block model as a pit could reach."""
    x, y = np.mgrid[-100:661:20, -100:581:20].reshape(2, -1)
    points = np.column_stack([x, y, ground(x, y)]) + CORNER
    return "\n".join(["x,y,z", *(f"{x:.0f},{y:.0f},{z:.1f}" for x, y, z in points)]) + "\n"


def solid(floor, roof, levels):
    """Rings that run out along the floor, up the side and in along the roof, and the faces between them."""
    shares = np.linspace(1 / 6, 1, 6)
    rings = [ring(share, floor) for share in shares[:-1]]
    rings += [
        ring(1, lambda x, y, t=t: (1 - t) * floor(x, y) + t * roof(x, y)) for t in np.linspace(0, 1, levels)
    ]
    rings += [ring(share, roof) for share in shares[-2::-1]]
    numbers = np.arange(len(rings) * AROUND).reshape(-1, AROUND)
    following = np.roll(numbers, -1, axis=1)
    faces = (
        np.stack([numbers[:-1], following[:-1], following[1:], numbers[1:]], axis=-1).reshape(-1, 4).tolist()
    )
    centres = [[*CENTRE, each(*CENTRE)] for each in (floor, roof)]
    faces += [[numbers.size, b, a] for a, b in zip(numbers[0], following[0], strict=True)]
    faces += [[numbers.size + 1, a, b] for a, b in zip(numbers[-1], following[-1], strict=True)]
    return np.vstack([*rings, centres]), faces


def obj_text(**solids):
    """Wireframes in one OBJ file, as an object each."""
    lines, first = ["# Wireframes of the copper example"], 1
    for name, (vertices, faces) in solids.items():
        lines += [f"o {name}", *(f"v {x:.2f} {y:.2f} {z:.2f}" for x, y, z in vertices + CORNER)]
        lines += [f"f {' '.join(str(first + corner) for corner in face)}" for face in faces]
        first += len(vertices)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "samples.csv").write_text(samples_text(np.random.default_rng(7)), newline="\n")
    oxide, sulphide = solid(base_of_oxide, ground, 3), solid(lambda x, y: 0 * x, base_of_oxide, 8)
    (folder / "domains.obj").write_text(obj_text(oxide=oxide, sulphide=sulphide), newline="\n")
    (folder / "topography.csv").write_text(topography_text(), newline="\n")
