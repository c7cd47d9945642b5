"""Who we are, and whom we believe: certificates, user and password."""

import os
import socket
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from asyncua.crypto import cert_gen
from asyncua.crypto.truststore import TrustStore
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID

from adapters.files.text import read_text
from adapters.site.opcua import OpcUaSection
from controller.ports import LinkDown
from optimizer.errors import InputError

USER_VARIABLE = "PUMPD_OPCUA_USER"
PASSWORD_VARIABLE = "PUMPD_OPCUA_PASSWORD"
_MAKE_ONE = "run `pumpd certificate SITE` to make one"


@dataclass(frozen=True)
class Login:
    user: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: RSAPrivateKey = field(repr=False)
    uri: str


def load_login(keys: OpcUaSection, folder: Path) -> Login | None:
    user = keys.user or os.environ.get(USER_VARIABLE)
    if keys.password_file:
        password = read_text(folder / keys.password_file).rstrip("\r\n")
    else:
        password = os.environ.get(PASSWORD_VARIABLE, "")
    if user and not password:
        raise InputError(f"opcua.user: there is no password; put it in opcua.password_file or in ${PASSWORD_VARIABLE}")
    if password and not user:
        raise InputError(f"opcua.user: there is a password but no user; add this key, or set ${USER_VARIABLE}")
    return Login(user, password) if user else None


def load_identity(keys: OpcUaSection, folder: Path) -> Identity:
    certificate = read_certificate(folder / keys.certificate, "opcua.certificate", _MAKE_ONE)
    path = folder / keys.private_key
    data = _read(path, "opcua.private_key", _MAKE_ONE)
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        key = load(data, None)
    except (ValueError, TypeError):
        raise InputError(f"opcua.private_key: {path} is not a private key without a pass phrase; {_MAKE_ONE}") from None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"opcua.private_key: {path} is not the RSA key of opcua.certificate; name a matching pair")
    names = (e.value for e in certificate.extensions if isinstance(e.value, x509.SubjectAlternativeName))
    uris = [uri for name in names for uri in name.get_values_for_type(x509.UniformResourceIdentifier)]
    if not uris:
        raise InputError(f"opcua.certificate: it has no application URI, which OPC UA requires; {_MAKE_ONE}")
    return Identity(certificate, key, uris[0])


def read_certificate(path: Path, key: str, mend: str) -> x509.Certificate:
    data = _read(path, key, mend)
    try:
        return x509.load_pem_x509_certificate(data) if b"-----BEGIN" in data else x509.load_der_x509_certificate(data)
    except ValueError:
        raise InputError(f"{key}: {path} is not a certificate in DER or PEM form; {mend}") from None


def _read(path: Path, key: str, mend: str) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{key}: there is no file {path}; {mend}") from None
    except OSError as error:
        raise InputError(f"{key}: {path} cannot be read ({error.strerror}); let pumpd's user read it") from None


def load_trusted(keys: OpcUaSection, folder: Path) -> list[x509.Certificate]:
    """The pinned certificate and those in the trusted folder. With none, asyncua would believe any server."""
    mend = "export the certificate from the server"
    trusted = []
    if keys.server_certificate:
        trusted.append(read_certificate(folder / keys.server_certificate, "opcua.server_certificate", mend))
    if keys.trusted_dir:
        paths = [path for path in (folder / keys.trusted_dir).glob("*") if path.suffix.lower() in (".der", ".pem")]
        if not paths:
            raise InputError(f"opcua.trusted_dir: {folder / keys.trusted_dir} has no .der or .pem file; {mend}")
        trusted += [read_certificate(path, "opcua.trusted_dir", mend) for path in paths]
    if not trusted:
        raise InputError(
            f"opcua.server_certificate: missing, so no server can be trusted; {mend} and name the file here, "
            'or set opcua.trusted_dir, or say security = "none"'
        )
    return trusted


async def require_trust(server: x509.Certificate, keys: OpcUaSection, folder: Path) -> None:
    """Raises LinkDown, saying why, unless this is a certificate to send set-points and a password to."""
    if not server.not_valid_before_utc <= datetime.now(UTC) <= server.not_valid_after_utc:
        raise LinkDown(f"the server's certificate is not valid today ({describe(server)}); renew it, or set the clock")
    trusted = server in load_trusted(keys, folder)
    if keys.trusted_dir:
        store = TrustStore([folder / keys.trusted_dir], [folder / keys.trusted_dir / "crl"])
        await store.load()
        if store.is_revoked(server):
            raise LinkDown(f"the server's certificate has been revoked ({describe(server)}); give the server a new one")
        trusted = trusted or store.is_trusted(server)
    if not trusted:
        where = "in opcua.trusted_dir, nor issued by one there" if keys.trusted_dir else "opcua.server_certificate"
        raise LinkDown(
            f"the server is not trusted: its certificate ({describe(server)}) is not {where}; "
            "if the server has a new certificate, check that fingerprint on it and export it again"
        )


def describe(certificate: x509.Certificate) -> str:
    return (
        f"{certificate.subject.rfc4514_string()}, valid {certificate.not_valid_before_utc:%Y-%m-%d} to "
        f"{certificate.not_valid_after_utc:%Y-%m-%d}, SHA-256 {certificate.fingerprint(hashes.SHA256()).hex()}"
    )


def make_identity(certificate_path: Path, key_path: Path, days: int) -> x509.Certificate:
    """Write a new key, readable by its owner alone, and a self-signed certificate. Never overwrites a file."""
    host = socket.gethostname()
    key = cert_gen.generate_private_key()
    names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(f"urn:{host}:pumpd"), x509.DNSName(host)]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]  # some servers insist on both
    certificate: x509.Certificate = cert_gen.generate_self_signed_app_certificate(key, "pumpd", {}, names, uses, days)
    form = serialization.Encoding.PEM if certificate_path.suffix.lower() == ".pem" else serialization.Encoding.DER
    _create(key_path, cert_gen.dump_private_key_as_pem(key), 0o600)
    try:
        _create(certificate_path, certificate.public_bytes(form), 0o644)
    except InputError:
        key_path.unlink()
        raise
    return certificate


def _create(path: Path, data: bytes, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"{path}: cannot be made ({error.strerror}); move it away, or choose another place") from None
