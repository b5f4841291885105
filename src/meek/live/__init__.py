"""Tools that work through a broker: the embedded one, a view of a region, and replay."""
