"""A second opinion on the bookings of a run.

Nothing here calls the slot search or its geometry, so that one mistake cannot pass both. Only the
time of a trip by road is borrowed, from the map.
"""
