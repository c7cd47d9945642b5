"""Certificate authorities and what they issue."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

DAY = timedelta(days=1)


@dataclass(frozen=True)
class Holder:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def pem(self):
        return self.certificate.public_bytes(Encoding.PEM)

    @property
    def der(self):
        return self.certificate.public_bytes(Encoding.DER)

    @property
    def key_pem(self):
        return self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())

    def revoking(self, *holders, form=Encoding.DER):
        now = datetime.now(UTC)
        entries = [x509.RevokedCertificateBuilder(one.certificate.serial_number, now).build() for one in holders]
        builder = x509.CertificateRevocationListBuilder(self.certificate.subject, now, now + DAY, [], entries)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(form)


def issue(name, by=None, uri=None, valid=(-2 * DAY, DAY), serial=None):
    """With a `uri` it is an application's certificate, and without one an authority's."""
    key, subject, now = rsa.generate_private_key(65_537, 2048), x509.Name.from_rfc4514_string(name), datetime.now(UTC)
    issuer, signer = (by.certificate.subject, by.key) if by else (subject, key)
    serial = serial or x509.random_serial_number()
    builder = x509.CertificateBuilder(issuer, subject, key.public_key(), serial, now + valid[0], now + valid[1])
    builder = builder.add_extension(x509.BasicConstraints(ca=not uri, path_length=None), True)
    builder = builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
    builder = builder.add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False)
    if uri:
        builder = builder.add_extension(x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri)]), False)
        builder = builder.add_extension(x509.KeyUsage(*[True] * 4, False, not by, *[False] * 3), False)
    return Holder(builder.sign(signer, hashes.SHA256()), key)
