"""The files that go beside a result: their names, and the timing log."""

import json
import resource
import sys
from pathlib import Path
from typing import Any

from hpcsim.io.destination import writing
from hpcsim.parallel.layout import RankLayout
from hpcsim.timing import TRAFFIC, clock

JOB_ENTRY = "job"  # The timing log's key for its record of the job file.


def log_path(result: Path) -> Path:
    return _companion(result, ".timing.json")


def preview_path(result: Path) -> Path:
    return _companion(result, ".preview.png")


def _companion(result: Path, ending: str) -> Path:
    """Return the path of a file beside the result. Only .nc is dropped, so cut_0.3 and cut_0.5 stay apart."""
    return result.with_name(result.name.removesuffix(".nc") + ending)


def write_log(
    result: Path,
    layout: RankLayout,
    own_nodes: int,
    nodes: int,
    realizations: int,
    job: dict[str, str | None] | None,
) -> None:
    """Write the timing log, with each rank's seconds by phase, traffic and peak memory.

    All ranks must call this. They stop their clocks together, so that each one's phases add up to the wall
    time.
    """
    with clock.phase("write"):
        layout.world.total(0)
    ranks = layout.world.gather(
        {
            "rank": layout.world.rank,
            "nodes": own_nodes,
            **{name: clock.counts[name] for name in TRAFFIC},
            "peak_memory_bytes": _peak_memory(),
            "seconds": clock.seconds(),
        }
    )

    def write() -> None:
        with writing(log_path(result)):
            log_path(result).write_text(
                json.dumps(_summary(ranks, layout, nodes, realizations) | {JOB_ENTRY: job}, indent=1) + "\n"
            )

    layout.world.on_leader(write)


def describe_log(result: Path) -> str:
    """Return a result's timing log as a text table, with a line on its size, ranks and memory."""
    log = json.loads(log_path(result).read_text())
    lines = [f"{'seconds':<10}{'min':>9}{'mean':>9}{'max':>9}"]
    for name, phase in log["phases"].items():
        lines.append(f"{name:<10}{phase['min']:9.2f}{phase['mean']:9.2f}{phase['max']:9.2f}")
    memory = max(rank["peak_memory_bytes"] for rank in log["per_rank"]) / 1e6
    lines.append(
        f"{log['realizations']:,} x {log['nodes']:,} values (realizations x nodes) "
        f"in {log['wall_seconds']:.1f} s, on {log['layout']['groups']} x {log['layout']['parts']} ranks "
        f"(groups x parts) of at most {memory:,.0f} MB"
    )
    return "\n".join(lines)


def _summary(
    ranks: list[dict[str, Any]], layout: RankLayout, nodes: int, realizations: int
) -> dict[str, Any]:
    """Return the content of the timing log, from the measurements of all `ranks`."""
    phases = {}
    for name in ranks[0]["seconds"]:
        seconds = [rank["seconds"].get(name, 0.0) for rank in ranks]
        phases[name] = {"min": min(seconds), "mean": sum(seconds) / len(seconds), "max": max(seconds)}
    return {
        "ranks": len(ranks),
        "layout": {"groups": layout.groups, "parts": layout.parts.size},
        "nodes": nodes,
        "realizations": realizations,
        "wall_seconds": max(sum(rank["seconds"].values()) for rank in ranks),
        "phases": phases,
        "per_rank": ranks,
    }


def _peak_memory() -> int:
    # On Linux, getrusage would also count the peak of the process that started this one.
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else ():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
