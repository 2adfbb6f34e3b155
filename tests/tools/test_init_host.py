"""What `init` makes of a host rock that was assayed only beside the ore."""

from types import SimpleNamespace

import numpy as np

from hpcsim.tools.init.ore_types import _from_logs


def test_a_host_that_was_mostly_passed_over_is_barren_though_its_few_assays_are_rich():
    rocks = np.array(["ORE"] * 20 + ["waste"] * 180, object)
    grades = np.r_[np.full(20, 8.0), np.full(10, 3.0), np.full(170, np.nan)]
    points = np.arange(600.0).reshape(200, 3)
    core = SimpleNamespace(logs={"rock": rocks}, grades={"Zn": grades}, points=points, holes=np.zeros(200))
    (found,) = _from_logs(core, "rock")
    assert found.keys["barren"] == ["waste"] and found.keys["groups"] == {"ore": ["ORE"]}
