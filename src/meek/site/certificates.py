"""Small certificate authorities, whose certificates suit iOS and strict X.509 verification."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from meek.files import private
from meek.protocol.errors import MeekError
from meek.site.record import ip_address

# iOS refuses a server's certificate that lasts over 825 days.
_LIFE = timedelta(days=820)
_AUTHORITY_LIFE = timedelta(days=7300)
# For a phone whose clock is behind.
_BACKDATED = timedelta(days=1)


@dataclass(frozen=True)
class Pair:
    """A certificate and its key, kept as NAME.crt and NAME.key."""

    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @property
    def pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @classmethod
    def load(cls, stem: Path) -> "Pair | None":
        """None unless both files are there, and belong together."""
        try:
            certificate = x509.load_pem_x509_certificate(stem.with_suffix(".crt").read_bytes())
            key = serialization.load_pem_private_key(stem.with_suffix(".key").read_bytes(), None)
        except (FileNotFoundError, ValueError, TypeError):
            return None
        if isinstance(key, ec.EllipticCurvePrivateKey):
            return cls(certificate, key) if key.public_key() == certificate.public_key() else None
        return None

    def save(self, stem: Path) -> None:
        key = self.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        private.write(stem.with_suffix(".key"), key)
        private.write(stem.with_suffix(".crt"), self.pem)


def authority(stem: Path) -> Pair:
    """The one kept at `stem`, or a new one if there never was any."""
    if found := Pair.load(stem):
        return found
    if stem.with_suffix(".crt").exists():
        raise MeekError(
            f"the authority {stem}.crt or its key is missing or damaged; restore both from a "
            "backup, or delete both to replace every certificate that it signed"
        )
    made = _signed(f"Meek {stem.name} authority {secrets.token_hex(4)}", None, [])
    made.save(stem)
    return made


def issue(stem: Path, issuer: Pair, name: str, hosts: Sequence[str], renew: bool) -> datetime:
    """Make a server's certificate, or with no hosts a client's, unless the one at `stem` serves.
    Return when it expires."""
    purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
    extensions: list[x509.ExtensionType] = [x509.ExtendedKeyUsage([purpose])]
    if hosts:
        names = [x509.IPAddress(ip) if (ip := ip_address(h)) else x509.DNSName(h) for h in hosts]
        extensions.append(x509.SubjectAlternativeName(names))
    pair = None if renew else Pair.load(stem)
    if not (pair and _serves(pair.certificate, issuer, extensions)):
        pair = _signed(name, issuer, extensions)
        pair.save(stem)
    return pair.certificate.not_valid_after_utc


def _serves(certificate: x509.Certificate, issuer: Pair, wanted: list[x509.ExtensionType]) -> bool:
    present = [extension.value for extension in certificate.extensions]
    return certificate.issuer == issuer.certificate.subject and all(e in present for e in wanted)


def _signed(name: str, issuer: Pair | None, extensions: list[x509.ExtensionType]) -> Pair:
    """With no issuer, an authority that signs itself."""
    key, signs = ec.generate_private_key(ec.SECP256R1()), issuer is None
    signer = issuer.key if issuer else key
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    start = datetime.now(UTC) - _BACKDATED
    usage = x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=signs,
        crl_sign=signs,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer.certificate.subject if issuer else subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + (_AUTHORITY_LIFE if signs else _LIFE))
        .add_extension(x509.BasicConstraints(signs, 0 if signs else None), critical=True)
        .add_extension(usage, critical=True)
    )
    identifiers = [
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()),
    ]
    for extension in (*identifiers, *extensions):
        builder = builder.add_extension(extension, critical=False)
    return Pair(builder.sign(signer, hashes.SHA256()), key)
