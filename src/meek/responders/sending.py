"""One alert to one address, through Apprise."""

import hashlib
import json
import logging
import re
import threading
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import apprise
from apprise.plugins import url_to_dict

from meek.responders.links import derived_key
from meek.responders.memory import Alert

# An alert that is merely slow would arrive twice if it were given up and sent again.
_PATIENCE_S = 20
_LABELS = {
    "accept": "Accept",
    "decline": "Decline",
    "arrive": "Arrived",
    "extend": "Need more time",
    "done": "Done",
}
_NTFY = {"quiet": "low", "routine": "default", "urgent": "high", "emergency": "max"}
_PUSHOVER = {"quiet": "moderate", "routine": "normal", "urgent": "high", "emergency": "emergency"}
_TYPES = {"urgent": apprise.NotifyType.WARNING, "emergency": apprise.NotifyType.FAILURE}
# Without its pictures, Apprise has no app fetch anything from its makers' site. In its async mode,
# or with a timeout, it would send from a small pool of threads, which slow addresses could fill.
_ASSET = apprise.AppriseAsset(
    app_id="Meek",
    app_desc="Meek",
    app_url="",
    image_url_mask="",
    image_url_logo="",
    async_mode=False,
    service_timeout=0,
)


class _Complaints(logging.Handler):
    """Apprise says why it failed only in its log, which quotes tokens and so must not be ours."""

    local = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        self.local.text = record.getMessage()


_logger = logging.getLogger("apprise")
_logger.propagate = False
_logger.addHandler(_Complaints(logging.WARNING))


@dataclass(frozen=True)
class Address:
    url: str = field(repr=False)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.url.encode()).hexdigest()[:16]

    @property
    def service(self) -> str:
        scheme = self.url.partition("://")[0].lower()
        return {"ntfys": "ntfy", "pover": "Pushover"}.get(scheme, scheme)

    def usable(self) -> bool:
        service = self._service({})
        return service is not None and getattr(service, "topics", None) != []

    def send(self, alert: Alert, public_url: str, key: str | None) -> str | None:
        """Blocks. Return why it failed. `key` answers for the alert's booking."""
        link, body = f"{public_url}#{key}" if key else public_url, alert.body
        extras: dict[str, Any] = {}
        if self.service == "ntfy":
            extras = {"priority": _NTFY[alert.loudness], "click": link}
            if alert.buttons:
                extras["actions"] = _ntfy_actions(alert, public_url, key)
        elif self.service == "Pushover":
            # It rings an emergency until that is dismissed, by default for an hour.
            extras = {"priority": _PUSHOVER[alert.loudness], "expire": 120}
            extras |= {"supplemental_url": link, "supplemental_url_title": "Open the task"}
        elif key:
            body += f"\n{link}"
        if (service := self._service(extras)) is None:
            return f"Apprise cannot use this {self.service} address"
        _Complaints.local.text = ""
        kind = _TYPES.get(alert.loudness, apprise.NotifyType.INFO)
        sender = apprise.Apprise(service, asset=_ASSET)
        if sender.notify(body, alert.title, kind, body_format=apprise.NotifyFormat.TEXT):
            return None
        if code := re.search(r"error=(\d{3})", _Complaints.local.text):
            return f"{self.service} refused it, with the error {code[1]}"
        return f"{self.service} could not be reached, or did not answer"

    def _service(self, extras: dict[str, Any]) -> apprise.NotifyBase | None:
        """What the URL itself sets, such as a priority, stands."""
        try:
            given = url_to_dict(self.url)  # type: ignore[no-untyped-call]
        except Exception:  # each of its many plugins parses in its own way
            return None
        if not given:
            return None
        return apprise.Apprise.instantiate({"rto": _PATIENCE_S, **extras, **given}, asset=_ASSET)


def ntfy_topic(secret: str) -> str:
    return f"meek-{derived_key(secret, 'ntfy')}"


def ntfy_address(server: str, secret: str) -> Address:
    parts = urlsplit(server)
    scheme = "ntfys" if parts.scheme == "https" else "ntfy"
    return Address(f"{scheme}://{parts.netloc}/{ntfy_topic(secret)}?mode=private")


def _ntfy_actions(alert: Alert, public_url: str, key: str | None) -> str:
    # The key goes in the body, which no proxy logs.
    actions = [
        {
            "action": "http",
            "label": _LABELS[kind],
            "url": f"{public_url}api/answer",
            "method": "POST",
            "body": json.dumps({"key": key, "kind": kind}),
            "clear": True,
        }
        for kind in alert.buttons
    ]
    return json.dumps(actions)
