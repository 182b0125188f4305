"""Values by dotted key in layers, so that each one knows where it came from."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple

GIVEN = "given by you"


class Offer(NamedTuple):
    """What one layer has for a key."""

    value: Any
    source: str


class Layers:
    """The topmost layer that has a key decides its value, even if that is None."""

    def __init__(self, given: dict[str, Any], defaults: Mapping[str, Any]) -> None:
        self.given = given
        self.values = ChainMap(given, dict(defaults))
        self._sources = [GIVEN, "the key's own default"]

    def add_below(self, source: str, values: Mapping[str, Any]) -> None:
        """Below all that has been added so far, but above the keys' own defaults."""
        self.values.maps.insert(-1, dict(values))
        self._sources.insert(-1, source)

    def discard(self, key: str) -> None:
        for layer in self.values.maps:
            layer.pop(key, None)

    def impose(self, source: str, values: Mapping[str, Any]) -> None:
        """Put values on top that no other layer may change. The user's own stay theirs."""
        changes = {k: v for k, v in values.items() if k not in self.given or self.values[k] != v}
        self.values.maps.insert(0, changes)
        self._sources.insert(0, source)

    def offers(self, key: str) -> list[Offer]:
        """From every layer that has `key`. The first is the one that holds."""
        layers = zip(self.values.maps, self._sources, strict=True)
        return [Offer(layer[key], source) for layer, source in layers if key in layer]
