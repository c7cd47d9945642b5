"""Which servers pumpd trusts: a pinned certificate, trusted authorities, and their revocation lists."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.x509.verification import Criticality, ExtensionPolicy, PolicyBuilder, Store, VerificationError

from adapters.inputs.site.opcua import OpcUaSection, trusted_files
from adapters.opcua.security import describe, read_certificates, read_file
from controller.ports import LinkDown
from optimizer.system.errors import InputError

_EXPORT = "export the certificate from the server"
_PEM_LIST = re.compile(rb"-----BEGIN X509 CRL-----.*?-----END X509 CRL-----", re.DOTALL)
_NOTES = (".txt", ".md")


@dataclass(frozen=True)
class Trust:
    """The certificates and revocation lists that a server's certificate is checked against."""

    pinned: x509.Certificate | None
    trusted: Sequence[x509.Certificate]
    revocations: Sequence[x509.CertificateRevocationList]

    def require(self, chain: Sequence[x509.Certificate]) -> None:
        """Raises LinkDown, saying why, unless this is the chain of a server to send set-points and a password to."""
        server = chain[0]
        lineage = _lineage(server, [*chain, *self.trusted])
        if revoked := next(filter(self._is_revoked, lineage), None):
            raise LinkDown(
                f"{_whose(revoked, server)} has been revoked ({describe(revoked)}); give the server a new one"
            )
        believed = server == self.pinned or server in self.trusted or self._vouches_for(chain)
        for certificate in [server] if believed else lineage:
            if not certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc:
                whose = _whose(certificate, server)
                raise LinkDown(f"{whose} is not valid today ({describe(certificate)}); renew it, or set the clock")
        if believed:
            return
        where = "in opcua.trusted_dir, nor issued by one there" if self.trusted else "opcua.server_certificate"
        mend = "if the server has a new certificate, check that fingerprint on it and export it again"
        if self.trusted and (top := lineage[-1]).issuer != top.subject:
            mend += f", or add its issuer, {top.issuer.rfc4514_string()}"
        raise LinkDown(f"the server is not trusted: its certificate ({describe(server)}) is not {where}; {mend}")

    def _is_revoked(self, certificate: x509.Certificate) -> bool:
        """A list counts even if it is out of date, and its signature is not checked: it can only refuse a server."""
        lists = [found for found in self.revocations if found.issuer == certificate.issuer]
        return any(entry.serial_number == certificate.serial_number for found in lists for entry in found)

    def _vouches_for(self, chain: Sequence[x509.Certificate]) -> bool:
        if not self.trusted:
            return False
        # The library's default rules are the web's, which the certificates of PLCs do not follow.
        anything = ExtensionPolicy.permit_all()
        authority = anything.require_present(x509.BasicConstraints, Criticality.AGNOSTIC, _require_authority)
        policy = PolicyBuilder().store(Store(list(self.trusted)))
        verifier = policy.extension_policies(ca_policy=authority, ee_policy=anything).build_client_verifier()
        try:
            verifier.verify(chain[0], list(chain[1:]))
        except VerificationError:
            return False
        return True


def _require_authority(_policy: object, _certificate: object, constraints: x509.BasicConstraints) -> None:
    if not constraints.ca:
        raise ValueError("it is not an authority")


def _whose(certificate: x509.Certificate, server: x509.Certificate) -> str:
    return "the server's certificate" if certificate == server else "an authority behind the server's certificate"


def _lineage(server: x509.Certificate, known: Sequence[x509.Certificate]) -> list[x509.Certificate]:
    """The server and every authority above it. It goes past the first that is trusted, which may be revoked too."""
    lineage = [server]
    for certificate in lineage:
        for issuer in known:
            with contextlib.suppress(ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
                if issuer not in lineage:
                    certificate.verify_directly_issued_by(issuer)
                    lineage.append(issuer)
    return lineage


def split_chain(data: bytes | None) -> list[x509.Certificate]:
    """A server sends its certificate in DER form, and may put those of its authorities straight after it."""
    chain = []
    with contextlib.suppress(ValueError):
        while data:
            length = 4 + int.from_bytes(data[2:4])  # any certificate with an RSA key has a length of two bytes
            chain.append(x509.load_der_x509_certificate(data[:length]))
            data = data[length:]
    if not chain:
        raise LinkDown("the server shows no certificate that can be read; give it a new one")
    return chain


def load_trust(keys: OpcUaSection, url: str, folder: Path) -> Trust:
    """Read what is trusted. Raises InputError if nothing is, since asyncua would then accept any server."""
    pin = keys.pinned(url)
    if not pin and not keys.trusted_dir:
        raise InputError(
            f"opcua.server_certificate: missing, so no server can be trusted; {_EXPORT} and name the file here, "
            'or set opcua.trusted_dir, or say security = "none"'
        )
    pinned = read_certificates(folder / pin, "opcua.server_certificate", _EXPORT)[0] if pin else None
    return Trust(pinned, *_read_folder(folder / keys.trusted_dir)) if keys.trusted_dir else Trust(pinned, (), ())


def _read_folder(folder: Path) -> tuple[list[x509.Certificate], list[x509.CertificateRevocationList]]:
    """Read the certificates and revocation lists, telling a list by its content.

    A list that cannot be read is an error, since skipping it would let a revoked server in.
    """
    trusted, revocations = [], []
    for path in trusted_files(folder):
        is_certificate = path.parent == folder and path.suffix.lower() in (".der", ".pem")
        is_list = path.parent != folder or path.suffix.lower() == ".crl"
        try:
            data = read_file(path, "opcua.trusted_dir", "put it back")
        except InputError:
            if is_certificate or is_list:
                raise
            continue
        lists = _revocation_lists(data)
        revocations += lists
        if is_certificate and (not lists or b"-----BEGIN CERTIFICATE" in data):
            trusted += read_certificates(path, "opcua.trusted_dir", _EXPORT)
        elif is_list and not lists and path.suffix.lower() not in _NOTES and not path.name.startswith("."):
            raise InputError(
                f"opcua.trusted_dir: {path} is not a revocation list in DER or PEM form; fetch it again, or remove it"
            )
    if not trusted:
        raise InputError(f"opcua.trusted_dir: {folder} has no .der or .pem file with a certificate; {_EXPORT}")
    return trusted, revocations


def _revocation_lists(data: bytes) -> list[x509.CertificateRevocationList]:
    try:
        blocks = _PEM_LIST.findall(data)
        if len(blocks) < data.count(b"-----BEGIN X509 CRL"):
            return []
        return [x509.load_pem_x509_crl(block) for block in blocks] or [x509.load_der_x509_crl(data)]
    except (ValueError, x509.InvalidVersion):
        return []
