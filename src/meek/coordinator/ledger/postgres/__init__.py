"""A ledger in PostgreSQL: one schema for each region."""

from meek.protocol.errors import require_extra

require_extra("postgres", "asyncpg", purpose="a postgresql:// ledger")
