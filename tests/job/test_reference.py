"""docs/job-file.md lists the schema's keys, choices and defaults, and no others."""

import re
import tomllib
from typing import Literal, get_args, get_origin

import pytest

from hpcsim import load_job
from hpcsim.job import schema
from hpcsim.job.validation import section_in
from tests.support import ROOT

PAGE = (ROOT / "docs" / "job-file.md").read_text(encoding="utf-8")
SECTIONS = {
    **{f"[{name}]": section_in(field.annotation) for name, field in schema.Job.model_fields.items()},
    "[variables.NAME]": schema.Variable,
    "[variables.NAME.variogram]": schema.GradeVariogram,
    "[variables.NAME.secondary]": schema.SecondaryFile,
    "[variables.NAME.sources.KIND]": schema.SourceKeys,
    "[variables.NAME.trend]": schema.TrendSection,
    "[variables.NAME.orientation]": schema.OrientationSection,
    "[variables.NAME.reference]": schema.Reference,
    "surfaces": schema.SurfaceFile,
    "wireframes": schema.Wireframe,
    "soft": schema.SoftBoundary,
    "structures": schema.StructureSection,
}
del SECTIONS["[variables]"]


def documented(title):
    """From each key under a heading to its cells: the default and the meaning."""
    text = PAGE.split(f"# `{title}`\n")[1].split("\n#")[0]
    rows = re.findall(r"^\| (`.*?) \| (.*?) \| (.*) \|$", text, re.MULTILINE)
    return {key: cells for keys, *cells in rows for key in re.findall(r"`(\w+)`", keys)}


@pytest.mark.parametrize("title", SECTIONS)
def test_keys_choices_and_defaults_match_the_schema(title):
    rows, fields = documented(title), SECTIONS[title].model_fields
    assert set(rows) == set(fields)
    for key, (default, meaning) in rows.items():
        field = fields[key]
        assert (default == "required") == field.is_required(), key
        if not field.is_required() and field.default is not None:
            assert tomllib.loads(f"value = {default.strip('`')}")["value"] == field.default, key
        if get_origin(field.annotation) is Literal:
            assert all(f'`"{choice}"`' in meaning for choice in get_args(field.annotation)), key


def test_the_example_is_a_valid_job(tmp_path):
    (tmp_path / "job.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert list(load_job(tmp_path / "job.toml").variables) == ["Cu"]
