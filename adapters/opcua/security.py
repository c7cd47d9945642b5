"""How pumpd identifies itself to a server: its certificate and key, and its user and password."""

import os
import socket
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from adapters.inputs.files.text import read_text
from adapters.inputs.site.opcua import OpcUaSection
from optimizer.system.errors import InputError

USER_VARIABLE = "PUMPD_OPCUA_USER"
PASSWORD_VARIABLE = "PUMPD_OPCUA_PASSWORD"
_MAKE_ONE = "run `pumpd certificate SITE` to make one"
_BACKDATED = timedelta(days=1)  # a PLC's clock may be slow, or set to local time as if that were UTC


@dataclass(frozen=True)
class Login:
    """An OPC UA user and password."""

    user: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class Identity:
    """pumpd's certificate, its private key, and the application URI that the certificate states."""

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
    certificate = read_certificates(folder / keys.certificate, "opcua.certificate", _MAKE_ONE)[0]
    path = folder / keys.private_key
    data = read_file(path, "opcua.private_key", _MAKE_ONE)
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


def read_certificates(path: Path, key: str, mend: str) -> list[x509.Certificate]:
    """Read a file's certificates. There is at least one, and a PEM file may hold more."""
    data = read_file(path, key, mend)
    try:
        is_pem = b"-----BEGIN" in data
        return x509.load_pem_x509_certificates(data) if is_pem else [x509.load_der_x509_certificate(data)]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{key}: {path} is not a certificate in DER or PEM form; {mend}") from None


def read_file(path: Path, key: str, mend: str) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{key}: there is no file {path}; {mend}") from None
    except OSError as error:
        raise InputError(f"{key}: {path} cannot be read ({error.strerror}); let pumpd's user read it") from None


def describe(certificate: x509.Certificate) -> str:
    return (
        f"{certificate.subject.rfc4514_string()}, valid {certificate.not_valid_before_utc:%Y-%m-%d} to "
        f"{certificate.not_valid_after_utc:%Y-%m-%d}, SHA-256 {certificate.fingerprint(hashes.SHA256()).hex()}"
    )


def make_identity(certificate_path: Path, key_path: Path, days: int) -> x509.Certificate:
    """Write a new key, readable by its owner alone, and a self-signed certificate. Never overwrites a file."""
    key = cert_gen.generate_private_key()
    certificate = _self_signed(key, days)
    form = serialization.Encoding.PEM if certificate_path.suffix.lower() == ".pem" else serialization.Encoding.DER
    _create(key_path, cert_gen.dump_private_key_as_pem(key), 0o600)
    try:
        _create(certificate_path, certificate.public_bytes(form), 0o644)
    except InputError:
        key_path.unlink()
        raise
    return certificate


def _self_signed(key: RSAPrivateKey, days: int) -> x509.Certificate:
    """Make a certificate as OPC UA part 6, 6.2.2 requires. asyncua's own helper cannot backdate one."""
    host, now, serial = socket.gethostname(), datetime.now(UTC), x509.random_serial_number()
    name = x509.Name([x509.NameAttribute(part, "pumpd") for part in (NameOID.ORGANIZATION_NAME, NameOID.COMMON_NAME)])
    key_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    builder = x509.CertificateBuilder(name, name, key.public_key(), serial, now - _BACKDATED, now + timedelta(days))
    for extension in (
        key_id,
        x509.AuthorityKeyIdentifier(key_id.digest, [x509.DirectoryName(name)], serial),
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:{host}:pumpd"), x509.DNSName(host)]),
        x509.BasicConstraints(ca=False, path_length=None),
        x509.KeyUsage(
            digital_signature=True,
            content_commitment=True,
            key_encipherment=True,
            data_encipherment=True,
            key_agreement=False,
            key_cert_sign=True,  # it has signed itself
            crl_sign=False,
            encipher_only=False,
            decipher_only=False,
        ),
        # Some servers insist on both uses.
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
    ):
        builder = builder.add_extension(extension, critical=False)
    return builder.sign(key, hashes.SHA256())


def _create(path: Path, data: bytes, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"{path}: cannot be made ({error.strerror}); move it away, or choose another place") from None
