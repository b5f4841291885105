"""The phone side of the wire: emulated phones, and bridges to real ones."""
