from datetime import UTC, datetime

from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.load import build_site, load_site, parse_model
from tests.conftest import DEMO_MODEL
from tests.paths import MODELS

SEVEN_AM = int(datetime(2026, 1, 5, 7, tzinfo=UTC).timestamp())  # the demo model's time zero
OWN_CONTROLS = DEMO_MODEL.read_text().partition("[CONTROLS]")[2].partition("[END]")[0]


def site_with(folder, controls=OWN_CONTROLS, tables="", edit=("", "")):
    """The van Zyl network with other text in place of its controls."""
    (folder / "model.inp").write_text(DEMO_MODEL.read_text().replace(OWN_CONTROLS, f"\n{controls}\n").replace(*edit))
    (folder / "site.toml").write_text(f'[network]\nfile = "model.inp"\n{tables}')
    return load_site(folder / "site.toml")


def hill_model(changes=None):
    """P1 and P2 fill reservoir R, and booster B1 fills tower W. `changes` replace some of the text."""
    text = (MODELS / "hill.inp").read_text()
    for old, new in (changes or {}).items():
        assert old in text
        text = text.replace(old, new)
    return parse_model(text, "true.inp" if changes else "hill.inp")


def hill(**tables):
    return build_site(read_toml(MODELS / "hill.toml") | tables, MODELS / "hill.toml", hill_model())


def take_over(plant):
    for _ in range(3):
        plant.write_heartbeat(plant.heartbeat + 1)


def hold(plant, seconds, **setpoints):
    """Be in charge for so long, beating every 20 s. A pump that is not named is stopped on taking over."""
    if not plant.remote:
        take_over(plant)
        setpoints = dict.fromkeys(plant.setpoints, 0) | setpoints
    for link, value in setpoints.items():
        plant.write_setpoint(link, value)
    for _ in range(seconds // 20):
        plant.write_heartbeat(plant.heartbeat + 1)
        plant.advance_to(plant.now + 20)
