"""The generated deposits, and the projection's counts against those of a real run."""

import json
from dataclasses import replace

import numpy as np

import hpcsim
from benchmarks.deposits import DEPOSITS
from benchmarks.rounds import Graph, Split
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from tests.support import cli

IRON = DEPOSITS["iron-3d"]


def test_iron_has_the_published_sizes(tmp_path):
    model = fit_model(hpcsim.load_job(IRON.write(tmp_path)), Journal())
    counts = [model.domains.mask(each.code).count for each in model.grades]
    assert sorted(8 * count for count in counts) == [154_176, 201_512, 840_568, 2_954_864]
    assert round(max(counts) / model.grid.blocks, 2) == 0.12
    assert sum(len(each.samples.points) for each in model.grades) == 8_310


def test_the_counts_are_those_of_a_real_run(tmp_path):
    domains = tuple(
        each._replace(nodes=nodes) for each, nodes in zip(IRON.domains, (2400, 5600), strict=False)
    )
    job = replace(IRON, shape=(24, 16, 10), domains=domains, samples=150, realizations=16).write(tmp_path)
    done = cli("run", job, ranks=3)
    assert done.returncode == 0, done.stderr
    real = json.loads((tmp_path / "result.timing.json").read_text())["per_rank"]
    model = fit_model(hpcsim.load_job(job), Journal())
    splits = [Graph(model, grades).split(3) for grades in model.grades]
    halo = sum(split.halo for split in splits)
    assert sum(split.nodes for split in splits).tolist() == [rank["nodes"] for rank in real]
    assert halo.tolist() == [rank["halo_nodes"] for rank in real]
    # The plan sends a byte per halo node in each round of its level up to its own, so this checks the rounds.
    planning = sum(split.asked for split in splits)
    assert (planning + 4 * 16 * halo).tolist() == [rank["halo_bytes"] for rank in real]


def test_a_rank_waits_for_the_one_it_hears_from():
    split = Split(np.array([[5, 1, 6], [1, 3, 1]]), np.array([[0, 0, 1, 2]]), np.array([1, 0]))
    assert split.longest_wait() == 5 + 3
