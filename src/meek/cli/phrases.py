from meek.cli.answers import STYLES

__all__ = ["STYLES"]
