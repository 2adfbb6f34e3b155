"""Warnings are merged by topic and ranked by effect, and only the few that matter are shown."""

import ast
import logging

import pytest

import hpcsim
from hpcsim.cli import main
from hpcsim.digest import LESSER, Digest, digesting, show_warnings
from hpcsim.journal import Journal, Note
from hpcsim.report.concerns import ResourceShares
from hpcsim.results.migration import migrated_notes
from tests import small_study
from tests.studies import write_job
from tests.support import ROOT


def warning(text, effect, **details):
    return Note(text, "warning", effect=effect, remedy="Mend it.", **details)


def leads(concerns):
    return [each.lead.text for each in concerns]


def logged(caplog, level):
    return [each.getMessage() for each in caplog.records if each.levelno == level]


def test_the_greatest_effect_comes_first_and_an_unknown_one_stays_in_sight():
    notes = [warning("small", 0.01), warning("unknown", None), Note("plain"), warning("fourfold", 3)]
    notes += [warning("range", 0.08, affects=["range"]), warning("some", 0.03)]
    digest = Digest.of(notes)
    assert leads(digest.shown) == ["fourfold", "unknown", "some"] and leads(digest.rest) == ["range", "small"]
    assert digest.shown[0].lead.full == (
        "fourfold. It may move the tonnage, grade and metal by a factor of about 4. Mend it."
    )
    assert leads(Digest.of(notes, lambda _: 1e-6).shown) == ["unknown"]


def test_repeats_become_one_that_names_the_others():
    notes = [warning(name, n / 10, subject=name, topic="Misfit") for n, name in enumerate("abcdefghi", 1)]
    (concern,) = Digest.of([*notes, *notes]).concerns
    assert concern.lead.text == "i" and concern.rank == pytest.approx(0.9) and len(concern.notes) == 9
    assert concern.repeats == "Likewise for h; g; f; e; d; and 3 more."


def test_a_warning_counts_by_its_share_of_the_resource():
    shares = ResourceShares({"Cu": 1.0, "Mo": 0.25}, {"main": 0.9, "a": 0.05, "b": 0.05})
    subjects = ["Cu in main", "Mo in main", "Cu, Mo in a", "b", "samples.csv"]
    assert [shares(warning("", 1, subject=each)) for each in subjects] == [0.9, 0.225, 0.05, 0.05, 1]
    small = [warning(name, 0.3, subject=f"Cu in {name}", topic="Misfit") for name in "ab"]
    assert Digest.of(small[:1]).shown and not Digest.of(small[:1], shares).shown
    assert Digest.of(small, shares).shown[0].rank == pytest.approx(0.03)


def test_five_are_logged_as_warnings_and_none_is_lost(caplog):
    with digesting(), digesting():
        journal = Journal()
        for number in range(8):
            journal.add(warning(f"w{number}", number / 50))
        assert not caplog.records
    *shown, count = logged(caplog, logging.WARNING)
    assert [each[:2] for each in shown] == ["w7", "w6", "w5", "w4", "w3"]
    assert "3 more warnings, of which 2 may matter too" in count
    assert [each[:2] for each in logged(caplog, LESSER)] == ["w2", "w1", "w0"]


def test_warnings_come_before_long_work_and_before_an_error_and_only_once(caplog):
    with pytest.raises(KeyError), digesting():
        Journal().add(warning("early", 0.1))
        show_warnings()
        assert len(caplog.records) == 1
        Journal().add(warning("late", 0.5))
        raise KeyError
    assert [each.split(".")[0] for each in logged(caplog, logging.WARNING)] == ["early", "late"]


def test_a_run_warns_before_it_draws(tmp_path, caplog, monkeypatch):
    def drive(*_):
        assert "limit" in " ".join(logged(caplog, logging.WARNING))
        raise KeyError

    monkeypatch.setattr("hpcsim.workflow.execution.drive", drive)
    monkeypatch.setattr("hpcsim.workflow.run.check_mark", lambda *_: Journal().add(warning("limit", 1)))
    with pytest.raises(KeyError):
        hpcsim.run(write_job(tmp_path, small_study.tables(), small_study.samples()))


def test_the_terminal_counts_small_warnings_and_prints_them_on_request(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("HPCSIM_WARNINGS")
    monkeypatch.setattr("hpcsim.workflow.check.check_mark", lambda *_: Journal().add(warning("tiny", 0.001)))
    job = str(write_job(tmp_path, small_study.tables(), small_study.samples()))
    assert main(["check", job]) == 0
    usual = "".join(capsys.readouterr())
    assert "tiny" not in usual and "--all-warnings prints them" in usual
    assert main(["check", job, "--all-warnings"]) == 0
    out, err = capsys.readouterr()
    assert "warning: tiny" in err and "--all-warnings" not in out + err


def test_the_repeats_of_a_released_log_become_one():
    lines = [
        f"warning: {name} in oxide: {n} samples lie 1,2{n}.5 away." for n, name in enumerate(["Cu", "Au"])
    ]
    digest = Digest.of(migrated_notes("\n".join([*lines, "A note.", "warning: The mesh leaks."])))
    assert [each.repeats for each in digest.shown] == ["Likewise for Au in oxide.", ""]


def warnings_without_remedy(source):
    """Yield the lines that make a warning and pass it no `remedy`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call):
            name, given = ast.unparse(node.func), {each.arg for each in node.keywords}
            is_note = name == "Note" and "'warning'" in ast.unparse(node)
            if (is_note or name.endswith("journal.warn")) and not given & {"remedy", None}:
                yield node.lineno


def test_every_warning_in_the_code_has_a_remedy():
    source = 'journal.warn("a")\nNote("b", "warning")\nNote("c")\nself.journal.warn("d", remedy="e")'
    assert [*warnings_without_remedy(source)] == [1, 2]
    # A released result's log has none to give.
    files = [each for each in (ROOT / "hpcsim").rglob("*.py") if each.name != "migration.py"]
    assert [(f.name, line) for f in files for line in warnings_without_remedy(f.read_text("utf-8"))] == []
