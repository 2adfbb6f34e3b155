"""What the table reader advises, and the effects of its warnings."""

import pytest

from hpcsim.errors import InputError
from hpcsim.io.tables import read_table

FAULTS = {
    "missing": "X,V\n1,2\n2,lost\n",
    "missing = [-7]": "X,V\n1,-7\n2,-7\n3,1\n",
    "decimal": "X;V\n1;1,234\n2;2,345\n",
    "separator": "X,V\n1,2\n2,3,4\n3,4\n",
}


@pytest.mark.parametrize("setting", FAULTS)
def test_a_setting_is_advised_only_to_a_user_who_has_it(tmp_path, setting):
    (path := tmp_path / "table.csv").write_text(FAULTS[setting])
    for has_settings in (True, False):
        with pytest.raises(InputError) as refusal:
            read_table(path, has_settings=has_settings).numbers("V")
        remedy = refusal.value.remedy
        assert f"`{setting}`" in remedy if has_settings else "`" not in remedy


@pytest.mark.parametrize(
    ("cells", "effect"),
    [
        (["1", "2", "7", ">10"], 0.5),  # Half the metal is in the assay over the limit.
        (["3", "6.5", "<1"], 0.05),
        (["2", "4", "-1", "-3"], 2.5 / 3),  # The mean is 0.5, and 3 without the negative values.
    ],
)
def test_a_warning_about_assays_has_their_effect_on_the_mean(tmp_path, cells, effect):
    (path := tmp_path / "table.csv").write_text("X,V\n" + "".join(f"1,{cell}\n" for cell in cells))
    (table := read_table(path)).numbers("V")
    (warning,) = table.warnings
    assert warning.effect == pytest.approx(effect) and warning.remedy and warning.topic
