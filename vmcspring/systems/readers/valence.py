"""The hydrogens that a table of bonds implies without listing them."""

import dataclasses

# Metals and noble gases are absent: they imply no hydrogens.
_OUTER_ELECTRONS = {
    symbol: electrons
    for electrons, group in enumerate(("B", "C Si Ge", "N P As", "O S Se Te", "F Cl Br I"), start=3)
    for symbol in group.split()
}
_SECOND_PERIOD = ("B", "C", "N", "O", "F")
# The order of each of a molfile's bond types. Types 4 to 7 may be aromatic; higher ones are dative.
_ORDER = {1: 1, 2: 2, 3: 3, 4: 1, 5: 1, 6: 1, 7: 1}
# The bonds that a radical centre lacks, by its multiplicity: 1 for a doublet, 2 for a carbene.
_BONDS_GIVEN_UP = {0: 0, 1: 2, 2: 1, 3: 2}


@dataclasses.dataclass
class BondedAtom:
    symbol: str
    position: list[float]
    charge: int = 0
    radical: int = 0  # the multiplicity of a radical centre, or 0
    valence: int | None = None  # as the file states it, hydrogens included
    bonds: list[int] = dataclasses.field(default_factory=list)  # the type of each

    def implicit_hydrogens(self) -> int:
        used = sum(_ORDER.get(kind, 0) for kind in self.bonds)
        if self.valence is None:
            used += _BONDS_GIVEN_UP[self.radical]
        valences = self._usual_valences() if self.valence is None else [self.valence]
        spare = next((valence - used for valence in valences if valence >= used), 0)
        in_aromatic_ring = any(4 <= kind <= 7 for kind in self.bonds)  # one more for the pi bond
        return max(spare - in_aromatic_ring, 0)

    def _usual_valences(self) -> list[int]:
        if self.symbol not in _OUTER_ELECTRONS:
            return []
        electrons = _OUTER_ELECTRONS[self.symbol] - self.charge  # N+ bonds as C does
        lowest = min(electrons, 8 - electrons)
        if self.symbol in _SECOND_PERIOD or lowest <= 0:
            return [lowest]
        return list(range(lowest, electrons + 1, 2))
