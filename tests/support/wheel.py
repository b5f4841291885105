"""Meek as a user has it: a wheel in a new environment, with only the libraries that it asks for."""

import subprocess
import sys
import venv
import zipfile
from importlib import metadata
from importlib.util import find_spec

from packaging.requirements import Requirement

_PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def build_wheel(root, folder):
    offline = ["--no-build-isolation"] if find_spec("hatchling") else []
    subprocess.run([*_PIP, "wheel", "--no-deps", *offline, "-w", folder, root], check=True)
    (wheel,) = folder.glob("*.whl")
    return wheel


class Installation:
    def __init__(self, wheel, folder):
        venv.create(folder, symlinks=True)
        self.bin = folder / "bin"
        (self._packages,) = folder.glob("lib/*/site-packages")
        install = ["install", "--no-deps", "--no-compile", "--no-index", wheel]
        subprocess.run([*_PIP, "--python", self.bin / "python", *install], check=True)
        with zipfile.ZipFile(wheel) as files:
            (info,) = (name for name in files.namelist() if name.endswith("/METADATA"))
        self._meek = metadata.PathDistribution((self._packages / info).parent)
        self._linked = set()
        self.add()

    def add(self, *extras):
        """What `pip install '.[extras]'` would fetch, linked from the tests' own environment."""
        assert set(extras) <= set(self._meek.metadata.get_all("Provides-Extra"))
        self._link_needs(self._meek, extras)

    def _link_needs(self, distribution, extras):
        for need in map(Requirement, distribution.requires or []):
            marker, wanted = need.marker, (need.name, *sorted(need.extras))
            applies = not marker or any(marker.evaluate({"extra": e}) for e in ("", *extras))
            if applies and wanted not in self._linked:
                self._linked.add(wanted)
                self._link(found := metadata.distribution(need.name))
                self._link_needs(found, need.extras)

    def _link(self, distribution):
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (self._packages / top).exists():
                (self._packages / top).symlink_to(distribution.locate_file(top))
