"""What a block model is read for, so that each message is worded for it where it is made."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Subject:
    """The values that are wanted of a block model, and the keys that the job has for reading them."""

    noun: str  # Such as "domain" or "density".
    table: str | None  # The job's table with the keys `x` to `dz`, or None if there are no such keys.
    has_company: bool = False  # Whether other columns of numbers are usual in a table in grid order.

    @property
    def plural(self) -> str:
        return f"{self.noun[:-1]}ies" if self.noun.endswith("y") else f"{self.noun}s"

    @property
    def fit_remedy(self) -> str:
        """The advice on how to make a file and the grid agree.

        For the domains it is to change the grid, and for anything else to change the file.
        """
        change = "Give [grid] the file's" if self == DOMAINS else "Give the file the grid's"
        sizes = "with those, which `dx`, `dy` and `dz` can name" if self.table else "dx, dy and dz"
        return (
            f"{change} origin (the centre of the first block), spacing and azimuth. "
            f"Rows of other sizes need columns {sizes}."
        )

    def setting(self, key: str) -> str:
        """Return the start of a remedy that asks for one of the job's keys."""
        return f"Set `{key}` in {self.table}" if self.table else f"Set `{key}`"


DOMAINS = Subject("domain", "[domains]")
