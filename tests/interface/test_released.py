import json
from pathlib import Path

import pytest

from tests.interface.surface import breaks, surface

HERE = Path(__file__).parent


@pytest.mark.parametrize("record", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_what_a_release_offered_is_still_offered(record):
    assert breaks(json.loads(record.read_text()), surface()) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda new: new["calls"].pop("FitAccessor.predict"),
        lambda new: new["calls"]["fit"].pop(),
        lambda new: new["calls"]["predict"].insert(1, "a POSITIONAL_OR_KEYWORD None"),
        lambda new: new["calls"]["predict"].append("a KEYWORD_ONLY required"),
        lambda new: new["options"].pop("fit --model"),
        lambda new: new["options"]["fit --model"].remove("offers dor"),
        lambda new: new["options"].update({"fit --a": ["takes 1"]}),
    ],
)
def test_a_break_is_noticed(change):
    new = surface()
    change(new)
    assert breaks(json.loads((HERE / "e24400a.json").read_text()), new)
