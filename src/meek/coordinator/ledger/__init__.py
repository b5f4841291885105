"""The ledger: one SQLite file that holds every decision before anyone hears of it."""
