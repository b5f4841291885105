"""Policies and fleet sizes side by side on one scenario."""
