"""The phone side of the wire: its `session`, emulated phones, and bridges to real ones."""
