"""Personal links, and the lesser keys that are derived from them.

A link's secret is its fragment, which a browser sends to no server, proxy or other site. Whatever
does travel through others' hands gets a key that is good for one purpose, and ends with the secret.
"""

import base64
import contextlib
import hmac
import html
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock
from pydantic import TypeAdapter, ValidationError

from meek.files import private
from meek.protocol.errors import MeekError

_SECRETS = TypeAdapter(dict[str, str])
_SHEET = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Responders' links</title>
<style>
body {{ font: 15px system-ui, sans-serif; color: #000; background: #fff; margin: 1cm }}
section {{ display: inline-block; vertical-align: top; width: 7cm; padding: .6cm;
  border: 1px dashed #888; text-align: center; break-inside: avoid; overflow-wrap: anywhere }}
svg {{ width: 5cm; height: 5cm }}
</style>
<p>Cut these apart. Each code lets its holder answer for that person.</p>
{cards}
</html>
"""


class Links:
    """Each person's secret, in a state folder. Several programs may use it at once."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "links.json"

    def secrets(self, ids: Iterable[str]) -> dict[str, str]:
        """By id. Whoever has none is given one."""
        with self._changing() as known:
            return {name: known.setdefault(name, _new_secret()) for name in ids}

    def revoke(self, name: str) -> str:
        """End someone's link, and return the secret of their new one."""
        with self._changing() as known:
            if name not in known:
                raise MeekError(f"nobody with the id {name!r} has a link")
            known[name] = _new_secret()
            return known[name]

    def forget(self, ids: Iterable[str]) -> None:
        with self._changing() as known:
            for name in ids:
                known.pop(name, None)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[dict[str, str]]:
        folder = self.path.parent
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with filelock.FileLock(folder / "links.lock", mode=0o600):
            try:
                before = _SECRETS.validate_json(self.path.read_bytes())
            except FileNotFoundError:
                before = {}
            except ValidationError:  # its own text would quote the secrets
                raise MeekError(
                    f"{self.path} is damaged; restore it, or delete it to give everyone a new link"
                ) from None
            after = dict(before)
            yield after
            if after != before:
                private.write(self.path, _SECRETS.dump_json(after, indent=1))


def _new_secret() -> str:
    # Letters and digits alone, since chat apps cut a link short at a final - or _.
    return _spelt(secrets.token_bytes(20))


def _spelt(data: bytes) -> str:
    return base64.b32encode(data).decode().lower()


def derived_key(secret: str, purpose: str) -> str:
    return _spelt(hmac.digest(secret.encode(), purpose.encode(), "sha256")[:15])


def booking_key(secret: str, name: str, task: str, booking: int) -> str:
    """It answers for one booking. No id can hold a ~."""
    scope = f"{name}~{task}~{booking}"
    return f"{scope}~{derived_key(secret, scope)}"


def link_url(public_url: str, secret: str) -> str:
    return f"{public_url.rstrip('/')}/#{secret}"


def qr_svg(url: str) -> str:
    import segno

    return segno.make(url, error="m", micro=False).svg_inline(omitsize=True, light="#fff")


def qr_sheet(links: Iterable[tuple[str, str]]) -> str:
    """A page to print, from each person's name and link."""
    cards = (
        f'<section><h2 dir="auto">{html.escape(label)}</h2>{qr_svg(url)}'
        f"<p>{html.escape(url)}</p></section>"
        for label, url in links
    )
    return _SHEET.format(cards="\n".join(cards))
