"""Streaming blocks to the rank that writes, one tile at a time."""

from collections import defaultdict
from collections.abc import Iterator

from hpcsim.geometry.tiles import Piece
from hpcsim.parallel.layout import Layout


def gather_tiles(layout: Layout, pieces: list[Piece]) -> Iterator[tuple[int, int, list[Piece]]]:
    """On rank 0, yield (group, tile, all its pieces). The other ranks send theirs and yield nothing."""
    world = layout.world
    own: dict[int, list[Piece]] = defaultdict(list)
    for piece in pieces:
        own[piece.tile].append(piece)
    holders: dict[tuple[int, int], list[int]] = defaultdict(list)
    for rank, tiles in enumerate(world.gather(list(own))):
        for tile in tiles:
            holders[rank // layout.parts.size, tile].append(rank)
    if not world.leads:
        for tile in sorted(own):
            world.send(own[tile], 0)
    for (group, tile), ranks in sorted(holders.items()):
        yield group, tile, [piece for rank in ranks for piece in (world.receive(rank) if rank else own[tile])]
