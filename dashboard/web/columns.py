"""The agents' figures by column, so that a browser is sent only those that changed."""

from __future__ import annotations

from collections.abc import Mapping

from pydantic_core import to_json

from nosepoint.broker.messages.dashboard import AgentView

_KEPT_VERSIONS = 8
# The time that an agent took differs at every step, and the page does not show it.
_FIELDS = [name for name in AgentView.__annotations__ if name != "seconds"]
_Table = dict[str, list[object]]


class AgentColumns:
    """``version`` rises whenever a figure changes."""

    def __init__(self) -> None:
        self.version = 0
        self._agents: Mapping[str, AgentView] | None = None
        self._tables: dict[int, _Table] = {}
        self._encoded: dict[int | None, bytes] = {}

    def take(self, agents: Mapping[str, AgentView]) -> None:
        if agents is self._agents:
            return
        self._agents = agents
        table: _Table = {
            name: [getattr(view, name) for view in agents.values()] for name in _FIELDS
        }
        table["bus"] = list(agents)
        if table != self._tables.get(self.version):
            self.version += 1
            self._tables[self.version] = table
            self._tables.pop(self.version - _KEPT_VERSIONS, None)
            self._encoded.clear()

    def since(self, version: int) -> bytes:
        """What turns that version into the newest: everything, if it is not remembered."""
        base = version if version in self._tables else None
        if base not in self._encoded:
            table, old = self._tables[self.version], self._tables.get(version, {})
            if table["bus"] != old.get("bus"):
                old = {}
            changed = {
                name: _change(values, old.get(name))
                for name, values in table.items()
                if values != old.get(name)
            }
            self._encoded[base] = to_json({"count": len(table["bus"]), "columns": changed})
        return self._encoded[base]


def _change(values: list[object], old: list[object] | None) -> dict[str, object]:
    """One value for ``all`` rows, the ``values`` ``at`` some, or the ``values`` of every row."""
    if values and values.count(values[0]) == len(values):
        return {"all": values[0]}
    if old is not None:
        rows = [row for row, value in enumerate(values) if value != old[row]]
        if 2 * len(rows) < len(values):
            return {"at": rows, "values": [values[row] for row in rows]}
    return {"values": values}
