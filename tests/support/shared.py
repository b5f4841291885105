"""Real incident data, which is not part of the repository. Its tests may always skip."""

from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[3] / "shared"
ABSENT = "the shared folder of real incident data is not beside this checkout"


def shared(*parts):
    if not FOLDER.is_dir():
        pytest.skip(ABSENT)
    return FOLDER.joinpath(*parts)
