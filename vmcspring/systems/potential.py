"""One element's pseudopotential, as plain numbers."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from ase.data import atomic_numbers

from vmcspring.errors import InputError

LOCAL = -1  # the channel that acts whatever the angular momentum, numbered as in PySCF
STRONG = 1.0  # hartree; the core's radius is where the potential has fallen to this
NEGLIGIBLE = 1e-7  # hartree
_CANCELLED = 1e-4  # a smaller 1 / r term is only the rounding of published coefficients
_CLOSED_CORES = (0, 2, 10, 18, 28, 36, 46, 54, 60, 68, 78, 86, 92)  # electrons
_LANTHANIDES_WITH_OPEN_4F = range(58, 71)  # atomic numbers


class RadialTerm(NamedTuple):
    """coefficient r^power exp(-exponent r^2), in hartree with r in bohr."""

    channel: int  # the angular momentum l that it acts on, or LOCAL
    power: int
    exponent: float
    coefficient: float


@dataclasses.dataclass(frozen=True)
class Potential:
    """The semilocal potential v(r) + sum_l v_l(r) P_l, added to -(Z - core_electrons) / r.

    P_l projects on angular momentum l about the nucleus. v and each v_l are sums of `terms`.
    """

    symbol: str
    family: str
    core_electrons: int
    terms: tuple[RadialTerm, ...]

    def __post_init__(self) -> None:
        terms = [RadialTerm(int(c), int(p), float(e), float(x)) for c, p, e, x in self.terms]
        object.__setattr__(self, "terms", tuple(sorted(t for t in terms if t.coefficient)))
        what = f"The pseudopotential of {self.symbol} ({self.family})"
        if not 0 <= self.core_electrons < atomic_numbers[self.symbol]:
            raise InputError(f"{what} cannot have {self.core_electrons} electrons in its core.")
        decays = all(t.channel >= LOCAL and t.power >= -2 and t.exponent > 0 for t in self.terms)
        if not (self.terms and decays and np.isfinite(self.terms).all()):
            raise InputError(f"{what} must be a sum of finite terms that decay with distance.")

    @property
    def charge(self) -> int:
        return atomic_numbers[self.symbol] - self.core_electrons

    @property
    def channels(self) -> int:
        """The number of nonlocal channels: the highest l with a projector, plus one."""
        return max(term.channel for term in self.terms) + 1

    @property
    def has_closed_core(self) -> bool:
        """Whether the valence electrons alone carry the atom's spin."""
        holds_4f = (
            atomic_numbers[self.symbol] in _LANTHANIDES_WITH_OPEN_4F and self.core_electrons > 46
        )
        return self.core_electrons in _CLOSED_CORES and not holds_4f

    @property
    def is_singular(self) -> bool:
        """Whether the potential for l = 0 diverges as 1 / r^2, which no cusp can cancel."""
        return abs(self._s_wave_coefficient(power=-2)) > _CANCELLED

    @property
    def cusp_charge(self) -> float:
        """Z in the -Z / r of the l = 0 potential at the nucleus; 0 if that potential is finite."""
        uncancelled = self.charge - self._s_wave_coefficient(power=-1)
        return 0.0 if self.is_singular or abs(uncancelled) < _CANCELLED else uncancelled

    @functools.cached_property
    def radius(self) -> float:
        """The core's radius in bohr, and at least 1 / charge, the radius of a 1s shell."""
        r = np.linspace(0.01, 5, 500)
        by_channel = np.zeros((self.channels + 1, len(r)))
        for channel, power, exponent, coefficient in self.terms:
            by_channel[channel] += coefficient * r**power * np.exp(-exponent * r**2)
        strong = r[np.abs(by_channel).max(axis=0) >= STRONG]
        return float(strong.max(initial=1 / self.charge))

    @functools.cached_property
    def reach(self) -> float:
        """The distance in bohr beyond which all its terms together are negligible."""
        r = np.linspace(0.01, 30, 3000)
        sizes = sum(abs(c) * r**power * np.exp(-b * r**2) for _, power, b, c in self.terms)
        return float(r[sizes >= NEGLIGIBLE].max(initial=0))

    def _s_wave_coefficient(self, power: int) -> float:
        """Return the coefficient of r^power at the nucleus, in the potential for l = 0."""
        return sum(t.coefficient for t in self.terms if t.channel <= 0 and t.power == power)

    def same_parameters(self, other: "Potential") -> bool:
        return self == dataclasses.replace(other, family=self.family)

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"terms": [list(term) for term in self.terms]}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Potential":
        return cls(data["symbol"], data["family"], data["core_electrons"], data["terms"])

    def to_pyscf(self) -> list[Any]:
        """[core electrons, [[channel, [[[exponent, coefficient], ...] for r^-2, r^-1, ...]]]]."""
        highest_power = max(term.power for term in self.terms)
        channels: dict[int, list[list]] = {}
        for channel, power, *numbers in self.terms:
            channels.setdefault(channel, [[] for _ in range(highest_power + 3)])[power + 2].append(
                numbers
            )
        return [self.core_electrons, [list(entry) for entry in channels.items()]]

    @classmethod
    def from_pyscf(cls, symbol: str, family: str, data: Any) -> "Potential":
        """Take the scalar part of PySCF's form, without its spin-orbit coefficients."""
        terms = [
            RadialTerm(channel, order - 2, numbers[0], numbers[1])
            for channel, by_order in data[1]
            for order, rows in enumerate(by_order)
            for numbers in rows
        ]
        return cls(symbol, family, int(data[0]), tuple(terms))
