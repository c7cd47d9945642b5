import stat

from cryptography import x509
from cryptography.hazmat.primitives import hashes

OPCUA = '[opcua]\nurl = "opc.tcp://127.0.0.1:4840"\n'  # nothing here connects to it


def test_certificate_makes_a_private_key_once_and_never_replaces_it(pumpd, write_site):
    site = write_site(OPCUA)
    key, certificate = site.parent / "pki/pumpd.key", site.parent / "pki/pumpd.der"
    assert pumpd("certificate", site).status == 0
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    made = key.read_bytes(), certificate.read_bytes()
    again = pumpd("certificate", site)
    assert again.status == 0
    assert (key.read_bytes(), certificate.read_bytes()) == made
    assert x509.load_der_x509_certificate(made[1]).fingerprint(hashes.SHA1()).hex() in again.out
    certificate.unlink()
    assert pumpd("certificate", site).status == 2
    assert key.read_bytes() == made[0]


def test_the_certificate_is_no_authority_and_names_an_organization_as_opc_ua_requires(pumpd, write_site):
    site = write_site(OPCUA)
    pumpd("certificate", site)
    made = x509.load_der_x509_certificate((site.parent / "pki/pumpd.der").read_bytes())
    assert not made.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    assert made.extensions.get_extension_for_class(x509.KeyUsage).value.key_cert_sign
    assert made.subject.get_attributes_for_oid(x509.NameOID.ORGANIZATION_NAME)
