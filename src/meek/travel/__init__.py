"""How long trips take. Nothing outside this package turns a distance into a time."""
