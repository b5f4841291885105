"""How the console and the responders' pages are served: their settings, certificate and proxy."""

import ssl
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509

from meek.protocol.errors import MeekError
from meek.site.record import CONSOLE, Site, Team, checked_host, ip_address, url

# Within the site's folder.
CERTIFICATE, KEY = Path("pages/pages.crt"), Path("pages/pages.key")
STATE, ROSTER = Path("responders"), Path("responders/last-good-roster")
TOKEN, SHEET, CADDYFILE = Path("console-token"), Path("qr-codes.html"), Path("Caddyfile")


def settings(folder: Path, site: Site, name: str) -> dict[str, object]:
    """The flags of `meek console` or `meek responders`, by the name of its account."""
    team = site.team
    assert team
    given: dict[str, object] = {"broker": url("mqtts", site.local_host, site.port)}
    if team.proxy:
        given["host"] = "127.0.0.1"
    else:
        given["host"] = site.listens_on or "0.0.0.0"
        given |= {"tls_cert": folder / CERTIFICATE, "tls_key": folder / KEY}
    if name == CONSOLE:
        given |= {"port": team.console_port, "token_file": folder / TOKEN, "roads": team.roads}
    else:
        given |= {
            "port": team.pages_port,
            "public_url": site.pages_url,
            "roster": folder / ROSTER,
            "state": folder / STATE,
            "ntfy": team.ntfy,
            "alert_details": team.alert_details,
            "encoding": team.encoding,
            "day_first": team.day_first,
            "month_first": team.day_first is False,
        }
    return {flag: value for flag, value in given.items() if value}


def caddyfile(team: Team) -> str:
    return (
        f"{team.proxy} {{\n"
        "\tredir /desk /desk/\n"
        "\thandle_path /desk/* {\n"
        f"\t\treverse_proxy 127.0.0.1:{team.console_port}\n"
        "\t}\n"
        "\thandle {\n"
        f"\t\treverse_proxy 127.0.0.1:{team.pages_port}\n"
        "\t}\n"
        "}\n"
    )


def checked_proxy(text: str) -> str:
    try:
        parts = urlsplit(text.strip() if "://" in text else f"https://{text.strip()}")
        extras = parts.path.strip("/") or parts.query or parts.fragment or parts.username
        if parts.scheme == "https" and not extras:
            return url("https", checked_host(parts.hostname or ""), parts.port or 443)
    except (ValueError, MeekError):
        pass
    raise MeekError("--proxy must look like https://dispatch.example.org, with no path")


def adopt_certificate(folder: Path, site: Site) -> dict[Path, bytes]:
    """The team's own certificate and key, to be copied in, if a browser would take them."""
    team = site.team
    if not (team and team.tls_cert and team.tls_key):
        return {}
    try:
        chain, key = team.tls_cert.read_bytes(), team.tls_key.read_bytes()
    except OSError as error:
        raise MeekError(f"cannot read {error.filename}: {error.strerror}") from None
    try:
        certificate = x509.load_pem_x509_certificate(chain)
    except ValueError:
        raise MeekError(f"{team.tls_cert} is not a certificate in PEM form") from None
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(team.tls_cert, team.tls_key, password="")
    except OSError:
        raise MeekError(
            f"{team.tls_key} is not the key of {team.tls_cert}, in PEM form with no passphrase"
        ) from None
    if (expiry := certificate.not_valid_after_utc) < datetime.now(UTC):
        raise MeekError(f"{team.tls_cert} expired on {expiry:%Y-%m-%d}")
    host, names = site.hosts[0], _names(certificate)
    wildcard = host if ip_address(host) else f"*.{host.partition('.')[2]}"
    if not {host, wildcard} & set(names):
        raise MeekError(f"{team.tls_cert} is for {', '.join(names) or 'no host'}, not for {host}")
    return {folder / KEY: key, folder / CERTIFICATE: chain}


def _names(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except x509.ExtensionNotFound:
        return []
    return [str(name.value).lower() for name in names.value]
