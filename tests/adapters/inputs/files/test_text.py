import os

import pytest

from adapters.inputs.files.series import read_series
from adapters.inputs.files.text import LARGEST_CSV, LARGEST_MODEL, LARGEST_SITE_FILE, read_text
from adapters.inputs.site.load import load_site, read_model
from optimizer.system.errors import InputError
from tests.conftest import DEMO_MODEL

MODEL = DEMO_MODEL.read_text().replace("t5 ", '"Côte haute" ').replace("pmp6", "Pompe_é")
SITE = """\
[NETWORK]
File = "Modèles\\Réseau nord.INP"
[tanks."côte haute"]
min = 1.5
end = "FREE"
[pumps."POMPE_É"]
max_starts = 2
"""
SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows-1252 and CRLF": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "decomposed accents": lambda text: text.replace("é", "e\u0301").encode(),
    "a DOS end mark": lambda text: text.encode() + b"\x1a",
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_site_and_its_model_load_however_they_were_saved(tmp_path, save):
    (tmp_path / "modèles").mkdir()
    (tmp_path / "modèles" / "réseau nord.inp").write_bytes(save(MODEL))
    (tmp_path / "site.toml").write_bytes(save(SITE))
    system = load_site(tmp_path / "site.toml").system
    assert (system.tanks["Côte haute"].min, system.tanks["Côte haute"].end) == (1.5, "free")
    assert system.pumps["Pompe_é"].max_starts == 2


@pytest.mark.parametrize(
    ("name", "largest", "read"),
    [
        ("big.inp", LARGEST_MODEL, load_site),
        ("big.toml", LARGEST_SITE_FILE, load_site),
        ("big.csv", LARGEST_CSV, lambda path: read_series(path, None)),
    ],
)
def test_a_file_over_its_size_limit_is_refused(tmp_path, name, largest, read):
    (tmp_path / name).touch()
    os.truncate(tmp_path / name, largest + 1)
    with pytest.raises(InputError, match=f"over the limit of {largest // 10**6} MB"):
        read(tmp_path / name)


@pytest.mark.parametrize(("data", "cause"), [(b"PK\x03\x04sheet", "not a text file"), (b"\r\n", "empty")])
def test_a_workbook_or_an_empty_file_is_named_for_what_it_is(tmp_path, data, cause):
    (tmp_path / "prices.csv").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "prices.csv")


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("p2    n2 ", "p2    n99 ", "undefined node n99"),
        ("2600 ", "2600,5 ", "decimal point"),
        ("2600 ", "nan ", "not a number"),
        ("[CONTROLS]", "[CONTROL]", "obsolete"),
    ],
)
def test_a_broken_model_is_refused_by_its_line(tmp_path, good, bad, cause):
    text = DEMO_MODEL.read_text()
    line = text[: text.index(good)].count("\n") + 1
    (tmp_path / "broken.inp").write_text(text.replace(good, bad))
    with pytest.raises(InputError, match=f"line {line}: .*{cause}"):
        read_model(tmp_path / "broken.inp")


def test_a_head_curve_that_rises_is_named_with_its_pump(tmp_path):
    (tmp_path / "broken.inp").write_text(DEMO_MODEL.read_text().replace("90   75", "90   175"))
    with pytest.raises(InputError, match=r"pump pmp6.*head curve booster"):
        read_model(tmp_path / "broken.inp")
