"""Changing flexible bookings: to make room for a task, or to save travel."""
