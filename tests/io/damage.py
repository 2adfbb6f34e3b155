"""What must hold for a damaged table of any format."""

from contextlib import suppress

from hpcsim.errors import InputError
from hpcsim.io.tables import read_table


def assert_read_whole_or_refused(path):
    with suppress(InputError):
        table = read_table(path)
        for number in range(1, len(table.names) + 1):
            assert len(table.labels(number)) == len(table)
            with suppress(InputError):
                assert len(table.numbers(number)) == len(table)
