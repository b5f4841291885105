"""The ledger holds every decision before anyone hears of it, in SQLite or PostgreSQL.

A coordinator writes through a `store.Ledger`, which `opening.open_ledger` gives it. Everything else
reads through a `reader.Reader`. Both databases have the same tables, so what reads, copies or
purges is written once, against a `session.Session`.
"""
