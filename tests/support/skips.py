"""The `--no-skips` flag."""

import pytest

from tests.support.shared import ABSENT


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips",
        action="store_true",
        help="Fail any test that skips for want of a tool or an extra.",
    )


def _refuse_skip(report, config):
    if report.skipped and config.getoption("--no-skips") and ABSENT not in report.longrepr[2]:
        report.outcome, report.longrepr = "failed", f"must not skip: {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _refuse_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_skip((yield), collector.config)
