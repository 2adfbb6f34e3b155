"""What volume the values of a result stand for."""

from hpcsim.model.model import Model


def describe_support(model: Model) -> tuple[str, str | None]:
    """A sentence that states the support, and a warning if the grades are those of points."""
    grid = model.direct or model.grid
    if grid.nodes_per_block > 1:
        nodes = " x ".join(map(str, grid.discretization[: grid.dimension]))
        how = "direct blocks, each drawn as the mean of" if model.direct else "blocks, each made of"
        return f"The support is {how} {nodes} nodes ({grid.nodes_per_block:,} per block).", None
    example = [4, 4, 2] if grid.dimension == 3 else [4, 4]
    warning = (
        "Blocks are single points, whose grades vary more than those of whole blocks. "
        "So above a high cutoff, tonnes, grade and metal are overstated. "
        f"Set grid.discretization, such as {example}, and run again."
    )
    return "The support is points: 1 node per block, at its centre.", warning if model.sets else None
