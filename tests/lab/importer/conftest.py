import json
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from meek.cli import cli
from meek.lab.scenario import read_calls


@pytest.fixture
def run(tmp_path):
    def run(log, *flags, rules=None, as_json=True):
        if isinstance(log, str):
            (tmp_path / "log.csv").write_text(log, encoding="utf-8")
            log = tmp_path / "log.csv"
        if rules:
            (tmp_path / "rules.csv").write_text(rules)
            flags += ("--rules", str(tmp_path / "rules.csv"))
        out = tmp_path / "town" / "tasks.csv"
        arguments = ["import", str(log), "--out", str(out), *map(str, flags), *["--json"] * as_json]
        result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        report = json.loads(result.stdout) if as_json else result.stdout
        if as_json:
            assert report["rows"] == report["tasks"] + report["merged"] + len(report["skipped"])
        read = read_calls(out)
        return SimpleNamespace(
            tasks=read.tasks, actual_s=read.actual_s, report=report, stderr=result.stderr
        )

    return run
