"""Plans, slots and policies. Nothing here does I/O or reads a clock."""
