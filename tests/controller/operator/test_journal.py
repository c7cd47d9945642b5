"""Documents on their way to the store and back."""

import math
from dataclasses import dataclass, field

import numpy as np

from adapters.store.sqlite import SqliteStore
from controller.operator.journal import Journal
from optimizer.system.clock import DAY
from optimizer.system.situation import Hold


@dataclass
class Kept:
    holds: dict[str, Hold]
    levels: list[float] = field(default_factory=list)


def reopened(journal, store):
    journal.flush(DAY)
    return Journal(store, 0.0)


def test_a_dataclass_comes_back_with_its_infinities():
    store, kept = SqliteStore(None), Kept({"P1": Hold("P1", True, -math.inf, math.inf)}, [np.float64(0.1), math.inf])
    journal = Journal(store, 0.0)
    journal.save("kept", kept)
    assert reopened(journal, store).load("kept", Kept) == kept


def test_a_value_that_was_changed_in_place_is_saved_again_and_an_unchanged_one_is_not():
    store, kept = SqliteStore(None), Kept({})
    journal = Journal(store, 0.0)
    journal.save_if_changed("kept", kept)
    journal.flush(DAY)
    journal.save_if_changed("kept", kept)
    assert journal.stored
    kept.levels.append(2.0)
    journal.save_if_changed("kept", kept)
    assert reopened(journal, store).load("kept", Kept).levels == [2.0]


def test_a_document_of_the_wrong_shape_is_damage_that_names_its_key():
    store = SqliteStore(None)
    journal = Journal(store, 0.0)
    journal.save("kept", {"holds": {}, "levels": ["high"]})
    journal = reopened(journal, store)
    assert (journal.load("absent", Kept), journal.damage) == (None, None)
    assert journal.load("kept", Kept) is None
    assert "kept.levels.0: Input should be a valid number" in journal.damage
