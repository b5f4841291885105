"""Emulated phones: `behaviour` is one with no I/O, and `agent` puts it on a connection."""
