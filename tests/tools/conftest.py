import pandas as pd
import pytest

from hpcsim.cli import main

COLLAR = "BHID,X,Y,Z\nA,500000,7654321,100\n"
ASSAY = "BHID,FROM,TO,Cu\nA,0,10,1\n"


def read(path):
    return pd.read_csv(path, dtype={"hole": str})


@pytest.fixture
def composite(tmp_path):
    """Runs the command on tables that are paths or texts. Any beyond the three are --intervals."""

    def run(*options, length=10, code=0, **tables):
        words = ["composite", *options]
        for option, default in {"--length": length, "--output": tmp_path / "out.csv"}.items():
            words += [option, default] * (option not in options)
        for name, table in {"collar": COLLAR, "assay": ASSAY, **tables}.items():
            if isinstance(table, str):
                (tmp_path / f"{name}.csv").write_text(table)
                table = tmp_path / f"{name}.csv"
            words += [f"--{name}" if name in ("collar", "survey", "assay") else "--intervals", table]
        assert main([*map(str, words)]) == code
        return None if code else (read(tmp_path / "out.csv"), read(tmp_path / "out.problems.csv"))

    return run
