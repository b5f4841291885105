from pathlib import Path

import pytest

from meek.coordinator.ledger.errors import LedgerError
from meek.coordinator.ledger.location import locate


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://meek:hunter2@db:5433/calls", "postgresql://meek@db:5433/calls"),
        ("postgres://db/calls?password=hunter2&sslmode=require", "postgresql://db/calls"),
        (" PostgreSQL://m:hunter2%40@a:1,[::1]:2/c\n", "postgresql://m@a:1,[::1]:2/c"),
    ],
)
def test_a_url_is_shown_without_its_password(url, shown):
    where = locate(url, "hunter2")
    assert where.holds_password and str(where) == shown and "hunter2" not in repr(where)


@pytest.mark.parametrize("mark", "@/?#[")
def test_a_password_that_was_not_escaped_is_refused_and_not_repeated(mark):
    with pytest.raises(LedgerError, match="write @ as %40") as raised:
        locate(f"postgresql://meek:hunter{mark}hunter@db/calls")
    assert "hunter" not in str(raised.value)


def test_anything_else_is_a_file_unless_it_is_a_url():
    assert locate("data/meek.db") == Path("data/meek.db")
    with pytest.raises(LedgerError, match=r"not mysql://$"):
        locate("mysql://meek:hunter2@db/calls")
