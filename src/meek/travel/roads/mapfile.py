"""The map file: a ZIP of NumPy arrays, with `about.json` and the atlas."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from meek.protocol.errors import MeekError

FORMAT = 1
_KIND = "meek roads"
_ABOUT, _ATLAS = "about.json", "atlas.sqlite"
_AGAIN = "`meek roads build EXTRACT --out MAP` makes one"


def write_map(
    path: Path, about: Mapping[str, Any], arrays: Mapping[str, Any], atlas: bytes
) -> None:
    """Whole or not at all, so that a coordinator never starts on half a map."""
    parts, digest = {}, hashlib.sha256()
    for name, array in arrays.items():
        np.save(saved := io.BytesIO(), array, allow_pickle=False)
        parts[f"{name}.npy"] = saved.getvalue()
        digest.update(saved.getvalue())
    about = {"kind": _KIND, "format": FORMAT, "identity": digest.hexdigest()[:12], **about}
    parts = {_ABOUT: json.dumps(about).encode(), _ATLAS: atlas, **parts}
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.tmp")
    try:
        try:
            with zipfile.ZipFile(draft, "w") as archive:
                for name, data in parts.items():
                    archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 3)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise MeekError(f"cannot write {path}: {error.strerror}") from error


class MapFile:
    """Read once and whole, so that replacing the file does not disturb whoever uses it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                if file.read(2) != b"PK":
                    raise MeekError(f"{path} is not a map of Meek's: {_AGAIN}")
            self._archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
            self.about: dict[str, Any] = json.loads(self._archive.read(_ABOUT))
            if not isinstance(self.about, dict) or self.about["kind"] != _KIND:
                raise KeyError(_KIND)
            if self.about["format"] != FORMAT:
                raise MeekError(
                    f"{path} is a map of format {self.about['format']}, and this Meek reads "
                    f"format {FORMAT}: {_AGAIN}"
                )
            if self._archive.testzip():
                raise zipfile.BadZipFile
        except OSError as error:
            raise MeekError(f"cannot read the map {path}: {error.strerror}") from error
        except KeyError:
            raise MeekError(f"{path} is not a map of Meek's: {_AGAIN}") from None
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError):
            raise MeekError(f"the map {path} is damaged or cut short: {_AGAIN}") from None

    def arrays(self, group: str, names: tuple[str, ...]) -> list[Any]:
        return [np.load(io.BytesIO(self._archive.read(f"{group}/{name}.npy"))) for name in names]

    def atlas(self) -> bytes:
        return self._archive.read(_ATLAS)
