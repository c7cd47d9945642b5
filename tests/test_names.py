"""One word has one meaning, so a class's name is enough to find it."""

import ast
from collections import defaultdict

from tests.paths import ROOT


def test_no_two_public_classes_share_a_name():
    homes = defaultdict(list)
    for package in ("optimizer", "controller", "adapters", "pumpd"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.parse(path.read_text("utf-8")).body:
                if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                    homes[node.name].append(path.relative_to(ROOT).as_posix())

    assert "Planner" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
