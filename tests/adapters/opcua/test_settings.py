import pytest

from adapters.opcua.client import OpcUaPlant
from adapters.opcua.security import PASSWORD_VARIABLE, USER_VARIABLE, make_identity
from adapters.opcua.session import node_id
from adapters.opcua.tags import missing_tags, require_tags, tag_warnings
from adapters.simulation.plant.server import with_default_tags
from adapters.survey.findings import Finding, Severity
from adapters.survey.tags import tag_findings
from optimizer.system.errors import InputError

URL = "opc.tcp://127.0.0.1:4840"  # nothing here connects to it
OPCUA = f'[opcua]\nurl = "{URL}"\n'


@pytest.mark.parametrize(
    ("keys", "mend"),
    [
        ('certificate = "absent.der"', "pumpd certificate"),
        ("", "no server can be trusted"),
        ('trusted_dir = "empty"', "has no .der or .pem file"),
        ('server_certificate = "site.toml"', "is not a certificate"),
        ('private_key = "site.toml"', "is not a private key"),
        ('private_key = "other.key"', "name a matching pair"),
        ('user = "operator"', "there is no password"),
        ('password_file = "site.toml"', "no user"),
    ],
)
def test_security_that_cannot_work_is_refused_before_any_connection(make_site, tmp_path, monkeypatch, keys, mend):
    for name in (USER_VARIABLE, PASSWORD_VARIABLE):
        monkeypatch.delenv(name, raising=False)
    make_identity(tmp_path / "pki/pumpd.der", tmp_path / "pki/pumpd.key", 1)
    if "other" in keys:
        make_identity(tmp_path / "other.der", tmp_path / "other.key", 1)
    with pytest.raises(InputError, match=rf"site\.toml: opcua\..*{mend}"):
        OpcUaPlant(make_site(OPCUA + keys))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ('[opcua]\nurl = "http://plc:4840"', "opcua.url: .* not an OPC UA address"),
        ('[opcua]\nurl = "opc.tcp://plc"', "opcua.url: .* not an OPC UA address"),
        ('[opcua]\nurl = "opc.tcp://me:hunter2@plc:4840"', "opcua.url: leave the user and password out"),
        (OPCUA + 'password = "hunter2"', "password_file"),
        (OPCUA + 'security = "off"', "opcua.security"),
        ('[tanks.t5]\nlevel_tag = "T5.Level"', "tanks.t5.level_tag: .* not an OPC UA node id"),
        ('[tanks.t5]\nlevel_tag = "i=4294967296"', "tanks.t5.level_tag: .* at most 4294967295"),
        ('[tanks.t5]\nlevel_tag = "ns=65536;i=1"', "tanks.t5.level_tag: .* at most 65535"),
        ("[opcua]\nurl = []", "opcua.url: write one address, or a list"),
        (f'[opcua]\nurl = ["{URL}", 4840]', "opcua.url: write one address, or a list"),
        (f'[opcua]\nurl = ["{URL}", "opc.tcp://me:hunter2@plc:4840"]', "opcua.url: leave the user and password out"),
        (f'[opcua]\nurl = ["{URL}", "{URL}"]', "opcua.url: .* twice"),
        (OPCUA + 'server_certificate = ["a.der", "b.der"]', "opcua.server_certificate: .* one for each"),
        (OPCUA + "cpu_run_modes = []", "opcua.cpu_run_modes: should hold more"),
        ("[tanks.t5]\nlevel_scale = 0", "tanks.t5.level_scale: .* not a scale"),
        ('[pumps.pmp1]\nspeed_scale = "Hz"', "pumps.pmp1.speed_scale: .* not a scale"),
    ],
)
def test_a_bad_key_is_named_and_a_password_is_never_quoted(make_site, tables, words):
    with pytest.raises(InputError, match=words) as refusal:
        make_site(tables)
    assert "hunter2" not in str(refusal.value)


def test_advice_needs_levels_and_running_states_and_control_also_needs_tags_to_write(make_site):
    pumps = "[pumps]\npmp1.speed = [0.7, 1]\npmp2.schedule = false\npmp6.schedule = false\n"
    advisory, auto = (
        set(missing_tags(make_site(f'{OPCUA}{pumps}[control]\nmode = "{m}"'))) for m in ("advisory", "auto")
    )
    assert advisory == {"tanks.t5.level_tag", "tanks.t6.level_tag", "pumps.pmp1.running_tag"}
    assert auto - advisory == {"pumps.pmp1.run_tag", "pumps.pmp1.speed_tag", "opcua.heartbeat_tag"}
    with pytest.raises(InputError, match=r"add opcua\.url, tanks\.t5\.level_tag"):
        require_tags(make_site())


def test_auto_mode_is_warned_of_what_it_cannot_notice_without_a_counter_or_available_tags(make_site):
    tables = f'{OPCUA}[pumps]\npmp1.available_tag = "ns=2;s=Ready"\npmp2.schedule = false\n'
    assert tag_warnings(make_site(tables)) == []
    site = make_site(tables + '[control]\nmode = "auto"')
    counter, available = tag_warnings(site)
    assert "opcua.counter_tag" in counter and "STOP" in counter
    assert available.endswith("add pumps.pmp6.available_tag.")
    assert tag_warnings(with_default_tags(site, URL)) == []
    for live in (False, True):
        assert {Finding(Severity.WARNING, text) for text in (counter, available)} <= set(tag_findings(site, live))


def test_two_pumps_may_not_write_to_one_tag(make_site):
    with pytest.raises(InputError, match=r"pumps\.pmp2\.run_tag: pumps\.pmp1\.run_tag writes to"):
        require_tags(with_default_tags(make_site('[pump_defaults]\nrun_tag = "ns=2;s=Run"'), URL))


def test_the_largest_node_id_is_taken(make_site):
    site = make_site('[tanks.t5]\nlevel_tag = "ns=65535;i=4294967295"')
    node = node_id(site.keys.tanks["t5"].level_tag, [])
    assert (node.NamespaceIndex, node.Identifier) == (65_535, 4_294_967_295)
