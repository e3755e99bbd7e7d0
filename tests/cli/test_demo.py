import json
import logging
import shlex

from fidctl.cli import demo_command
from support import fidctl, sql


def test_the_demo_compares_with_the_base_case_and_its_query_works(
    tmp_path, monkeypatch, capsys, caplog
):
    monkeypatch.setattr(demo_command, "BASE_SECONDS", 1.5)
    monkeypatch.setattr(demo_command, "CAMPAIGN", demo_command.CAMPAIGN.replace("= 6", "= 2"))
    demo_command.demo(tmp_path / "my demo", as_json=True, with_prefect=False)
    output, text = capsys.readouterr()
    assert json.loads(output)["best"] and "Saving against the base case" in text
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert not any(word in text for word in ("Warning", "epsilon", "assignment B"))
    assert "in units of" in text or "seconds" in text
    assert sql(tmp_path / "my demo", "SELECT policy FROM runs") == [("none",), ("adaptive",)]
    (query,) = [line for line in text.splitlines() if "fidctl sql" in line]
    assert "improved" in fidctl(*shlex.split(query)[1:]).stdout
