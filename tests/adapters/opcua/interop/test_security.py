import logging
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from adapters.cli.app import main
from adapters.opcua import connect
from adapters.opcua.security import PASSWORD_VARIABLE, USER_VARIABLE, make_identity
from controller.ports import LinkDown
from optimizer.system.errors import InputError
from tests.adapters.opcua.interop.authority import DAY, issue
from tests.adapters.opcua.interop.node import node_server, tag

PASSWORD = "test-only"
TABLES = f"[tanks.t5]\nlevel_tag = {tag('Level')}\n[pumps.pmp1]\nrun_tag = {tag('Run')}"
PINNED = 'server_certificate = "server.pem"\n'
LOGIN = 'user = "operator"\npassword_file = "password"\n'
TRUSTING = 'trusted_dir = "trusted"\n'
ROOT = issue("CN=root")
WORKS = issue("CN=works", by=ROOT)
SERVER = issue("CN=plc", by=WORKS, uri="urn:interop:node-opcua")
BRAND_NEW = issue("CN=pumpd", uri="urn:pumpd", valid=(timedelta(0), DAY))


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    """Takes only signed or encrypted links, from a client whose certificate is in its trust list."""
    folder = tmp_path_factory.mktemp("secure")
    make_identity(folder / "ours" / "pumpd.der", folder / "ours" / "pumpd.key", 30)
    make_identity(folder / "other" / "pumpd.der", folder / "other" / "pumpd.key", 30)
    (folder / "server/trusted/certs").mkdir(parents=True)
    shutil.copy(folder / "ours" / "pumpd.der", folder / "server/trusted/certs")
    tags = {"Level": ["Float", 3.5], "Run": ["Boolean", False]}
    with node_server(folder, tags, "--secure", "--strict-trust", "--strict-writes") as server:
        yield server


@pytest.fixture(scope="module")
def issued(plc, tmp_path_factory):
    """It sends its certificate with those of its authorities, and its clock is an hour slow."""
    folder = tmp_path_factory.mktemp("issued")
    shutil.copytree(plc.pki / "server/trusted", folder / "server/trusted")
    (folder / "server/trusted/certs/new.pem").write_bytes(BRAND_NEW.pem)
    (folder / "chain.pem").write_bytes(SERVER.pem + WORKS.pem + ROOT.pem)
    (folder / "key.pem").write_bytes(SERVER.key_pem)
    flags = ("--certificate", folder / "chain.pem", "--key", folder / "key.pem", "--slow-clock", "3600")
    with node_server(folder, {"Level": ["Float", 1.5]}, "--secure", "--strict-trust", *flags) as server:
        yield server


@pytest.fixture
def trusted(tmp_path):
    """Fills the trusted folder."""

    def fill(held):
        for name, content in held.items():
            (tmp_path / "trusted" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "trusted" / name).write_bytes(content)

    return fill


@pytest.fixture(autouse=True)
def files(plc, tmp_path):
    shutil.copytree(plc.pki / "ours", tmp_path / "pki")
    shutil.copy(plc.certificate, tmp_path / "server.pem")
    (tmp_path / "password").write_text(PASSWORD + "\n")


async def test_by_default_it_reads_and_writes_encrypted_and_logs_no_password(plc, open_plant, caplog):
    caplog.set_level(logging.DEBUG)
    plant = open_plant(plc.url, TABLES, PINNED + LOGIN)
    assert (await plant.read()).levels["t5"].value == 3.5
    assert await plant.write({"pmp1": 1}) == {}
    server = x509.load_pem_x509_certificate(plc.certificate.read_bytes())
    assert plant.certificate_expiry == {
        "client": pytest.approx((datetime.now(UTC) + timedelta(days=30)).timestamp(), abs=3600),
        "server": server.not_valid_after_utc.timestamp(),
    }
    assert PASSWORD not in caplog.text


@pytest.mark.parametrize("policy", connect._POLICIES)
@pytest.mark.parametrize(("security", "mode"), [("encrypted", "SignAndEncrypt"), ("signed", "Sign")])
async def test_each_policy_works_in_each_mode_and_outlives_its_keys(
    plc, open_plant, monkeypatch, policy, security, mode
):
    monkeypatch.setattr(connect, "_POLICIES", (policy,))
    plant = open_plant(plc.url, TABLES, f'{PINNED}{LOGIN}security = "{security}"')
    async with plant.session() as session:
        assert (session.client.security_policy.URI, session.client.security_policy.Mode.name) == (policy.URI, mode)
        await session.client.open_secure_channel(renew=True)  # as the library does within each hour
    assert await plant.write({"pmp1": 1}) == {}
    assert plant.connects == 1


def test_check_live_says_why_it_refuses_a_server_and_prints_no_password(plc, write_site, capsys, caplog):
    caplog.set_level(logging.DEBUG)
    site = write_site(f'{TABLES}\n[opcua]\nurl = "{plc.url}"\n{LOGIN}server_certificate = "pki/pumpd.der"')
    with pytest.raises(SystemExit, match="2"):
        main(["check", str(site), "--live"])
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "the server is not trusted" in printed and PASSWORD not in printed + caplog.text


async def test_a_trusted_folder_and_a_login_from_the_environment_do_as_well(plc, open_plant, tmp_path, monkeypatch):
    (tmp_path / "trusted").mkdir()
    shutil.move(tmp_path / "server.pem", tmp_path / "trusted")
    monkeypatch.setenv(USER_VARIABLE, "operator")
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    assert (await open_plant(plc.url, TABLES, 'trusted_dir = "trusted"').read()).levels["t5"].value == 3.5


@pytest.mark.parametrize("trust", ['server_certificate = "pki/pumpd.der"\n', 'trusted_dir = "pki"\n'])
async def test_an_untrusted_server_is_refused_with_its_fingerprint_and_the_mend(plc, open_plant, trust):
    plant = open_plant(plc.url, TABLES, trust + LOGIN)
    with pytest.raises(LinkDown, match=r"the server is not trusted: .*SHA-256 [0-9a-f]{64}.* export it again"):
        await plant.write({"pmp1": 1})
    assert plant.connects == 0


async def test_a_server_that_does_not_trust_us_is_explained_and_a_new_pair_needs_no_restart(plc, open_plant, tmp_path):
    shutil.copytree(plc.pki / "other", tmp_path / "pki", dirs_exist_ok=True)
    plant = open_plant(plc.url, TABLES, PINNED + LOGIN)
    with pytest.raises(LinkDown, match=r"refused our certificate .* trust list"):
        await plant.read()
    shutil.copytree(plc.pki / "ours", tmp_path / "pki", dirs_exist_ok=True)
    assert (await plant.read()).levels["t5"].value == 3.5


async def test_a_wrong_password_is_not_shown_nor_hammered_and_a_new_one_is_tried_at_once(plc, open_plant, tmp_path):
    (tmp_path / "password").write_text("mistyped")
    plant = open_plant(plc.url, TABLES, PINNED + LOGIN)
    with pytest.raises(LinkDown, match="refused user operator or the password") as refusal:
        await plant.read()
    assert "mistyped" not in str(refusal.value)
    (tmp_path / "server.pem").rename(tmp_path / "away.pem")  # another attempt would now fail in other words
    with pytest.raises(LinkDown, match="refused user operator or the password"):
        await plant.read()
    (tmp_path / "away.pem").rename(tmp_path / "server.pem")
    (tmp_path / "password").write_text(PASSWORD)
    assert (await plant.read()).levels["t5"].value == 3.5


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (PINNED, "refused a login without a user"),
        ('security = "none"', "refused a link without security"),
    ],
)
async def test_settings_that_the_server_does_not_take_are_explained(plc, open_plant, keys, reason):
    with pytest.raises(LinkDown, match=reason):
        await open_plant(plc.url, TABLES, keys).read()


@pytest.mark.parametrize(
    "held",
    [
        {"root.der": ROOT.der},
        {"works.pem": WORKS.pem},
        {"plc.der": SERVER.der},
        {"bundle.pem": BRAND_NEW.pem + ROOT.pem},
        {"root.der": ROOT.der, "crl/root.crl": ROOT.revoking(), "crl/README.txt": b"Renewed each month."},
        {"root.der": ROOT.der, "crl/root.crl": ROOT.revoking(SERVER)},  # a serial number is only unique to its issuer
    ],
    ids=" ".join,
)
async def test_a_server_that_sends_its_chain_is_trusted_through_any_link_of_it(issued, open_plant, trusted, held):
    trusted(held)
    assert (await open_plant(issued.url, TABLES, TRUSTING + LOGIN).read()).levels["t5"].value == 1.5


async def test_a_root_that_the_server_sends_or_that_only_has_the_same_name_proves_nothing(issued, open_plant, trusted):
    trusted({"root.der": issue("CN=root").der})
    with pytest.raises(LinkDown, match="not trusted"):
        await open_plant(issued.url, TABLES, TRUSTING + LOGIN).read()


@pytest.mark.parametrize(
    ("name", "content", "revoked"),
    [
        ("crl/works.crl", WORKS.revoking(SERVER), "CN=plc"),
        ("crl/works.crl", WORKS.revoking(SERVER, form=Encoding.PEM), "CN=plc"),
        ("crl/LATEST", WORKS.revoking(SERVER), "CN=plc"),
        ("crl/all.pem", ROOT.revoking(form=Encoding.PEM) + WORKS.revoking(SERVER, form=Encoding.PEM), "CN=plc"),
        ("works.crl", WORKS.revoking(SERVER), "CN=plc"),
        ("works.crl.pem", WORKS.revoking(SERVER, form=Encoding.PEM), "CN=plc"),
        ("crl/root.crl", ROOT.revoking(WORKS), "CN=works"),
        ("crl/root.der", ROOT.revoking(WORKS), "CN=works"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("anchor", [ROOT, WORKS, SERVER], ids=["root", "works", "plc"])
async def test_a_revoked_server_or_authority_is_refused_whatever_the_list_is_called(
    issued, open_plant, trusted, anchor, name, content, revoked
):
    trusted({"anchor.der": anchor.der, name: content})
    with pytest.raises(LinkDown, match=f"revoked .*{revoked}"):
        await open_plant(issued.url, TABLES, TRUSTING + LOGIN).read()


def test_a_revocation_list_that_cannot_be_read_is_not_passed_over(issued, open_plant, trusted):
    trusted({"root.der": ROOT.der, "crl/root.crl": ROOT.revoking(WORKS)[:-20]})
    with pytest.raises(InputError, match=r"opcua\.trusted_dir: .*root\.crl is not a revocation list"):
        open_plant(issued.url, TABLES, TRUSTING + LOGIN)


async def test_a_plc_with_a_slow_clock_takes_a_certificate_that_pumpd_has_just_made(issued, open_plant):
    plant = open_plant(issued.url, TABLES, f'server_certificate = "{issued.certificate}"\n{LOGIN}')
    assert (await plant.read()).levels["t5"].value == 1.5


async def test_a_certificate_that_has_not_begun_by_the_plcs_clock_is_blamed_on_that_clock(issued, open_plant, tmp_path):
    (tmp_path / "pki/pumpd.der").write_bytes(BRAND_NEW.der)
    (tmp_path / "pki/pumpd.key").write_bytes(BRAND_NEW.key_pem)
    with pytest.raises(LinkDown, match=r"its clock is 60 min behind .* set the server's clock") as refusal:
        await open_plant(issued.url, TABLES, f'server_certificate = "{issued.certificate}"\n{LOGIN}').read()
    assert "trust list" not in str(refusal.value)


async def test_our_own_expired_certificate_is_not_blamed_on_the_trust_list(plc, open_plant, tmp_path):
    old = issue("CN=pumpd", uri="urn:pumpd", valid=(-9 * DAY, -DAY))
    (tmp_path / "pki/pumpd.der").write_bytes(old.der)
    (tmp_path / "pki/pumpd.key").write_bytes(old.key_pem)
    with pytest.raises(LinkDown, match=r"refused our certificate .* it has expired; .*pumpd certificate"):
        await open_plant(plc.url, TABLES, PINNED + LOGIN).read()


async def test_each_server_of_a_pair_must_show_its_own_pinned_certificate(plc, issued, open_plant):
    urls, pins = [issued.url, plc.url], [str(issued.certificate), "server.pem"]
    with pytest.raises(LinkDown, match=r"not trusted.*not trusted"):
        await open_plant(urls, TABLES, f"server_certificate = {pins[::-1]}\n{LOGIN}").read()
    plant = open_plant(urls, TABLES, f"server_certificate = {pins}\n{LOGIN}")
    assert (await plant.read()).levels["t5"].value == 1.5
    issued.declare(service_level=1)
    try:
        assert (await plant.read()).levels["t5"].value == 3.5
    finally:
        issued.declare()
    assert plant.certificate_expiry["server"] == SERVER.certificate.not_valid_after_utc.timestamp()  # the sooner one
