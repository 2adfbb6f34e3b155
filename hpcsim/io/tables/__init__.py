"""Users' tables, CSV, Geo-EAS, xlsx or Parquet, in whatever dialect they were saved."""

from hpcsim.io.tables.labels import label_key
from hpcsim.io.tables.reader import read_table
from hpcsim.io.tables.table import Table

__all__ = ["Table", "label_key", "read_table"]
