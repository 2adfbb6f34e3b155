"""Writing a block model to a file, which takes its name only once it is whole."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from hpcsim.io.destination import check_destination, claim, partial_path, working_files, writing
from hpcsim.io.export.blocks import BlockModel


def save(
    model: BlockModel,
    write: Callable[[BlockModel, BinaryIO], None],
    path: Path,
    overwrite: bool = False,
    inputs: Sequence[Path] = (),
) -> None:
    check_destination(path, overwrite, inputs)
    for other in working_files(path):
        check_destination(other, True, inputs)
    with ExitStack() as cleanup:
        claim(path, cleanup)
        with writing(path):
            partial_path(path).unlink(missing_ok=True)
            with partial_path(path).open("wb") as file:
                write(model, file)
            partial_path(path).replace(path)
