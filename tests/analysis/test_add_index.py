"""The recipe for a new index works as it is written."""

import re

from nosepoint.analysis.indices import buses, table
from support.checkout import ROOT


def test_the_recipe_adds_an_index(monkeypatch):
    page = (ROOT / "docs" / "how-to" / "add-index.md").read_text("utf-8")
    function, row, check = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    names = dict(vars(buses))
    exec(function, names)
    monkeypatch.setattr(buses, "impedance_ratio", names["impedance_ratio"], raising=False)
    index = eval(row, dict(vars(table)))
    monkeypatch.setitem(table.INDICES, index.name, index)
    exec(check, {})
