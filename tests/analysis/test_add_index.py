"""The recipe for a new index works as it is written."""

import re

from nosepoint.analysis.indices.table import INDICES
from support.checkout import ROOT


def test_the_recipe_adds_an_index(monkeypatch):
    page = (ROOT / "docs" / "how-to" / "add-index.md").read_text("utf-8")
    function, row, check = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    names = {}
    exec(function + row, names)
    monkeypatch.setitem(INDICES, names["row"].name, names["row"])
    exec(check, names)
