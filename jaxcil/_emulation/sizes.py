"""How many simulations each batch of a fit gets. They grow with its budget."""

from typing import NamedTuple

from .pool import Simulator

_USUAL_ROUNDS = 5  # of a search
_ROUND_COST = 0.7  # of a search's simulation, next to one at the full tolerance


class Sizes(NamedTuple):
    """For one reading of the data.

    Attributes:
        wide_round: of the search, while it may have to choose between distant imitations.
        round: of the search, after that.
        pilot: the first batch at the full tolerance, which shows where more are needed.
        move: each time the region is then changed.
        least, most: in the final region.
        repeats: the most to run again more accurately.
    """

    wide_round: int
    round: int
    pilot: int
    move: int
    least: int
    most: int
    repeats: int

    @classmethod
    def of(cls, simulator: Simulator, budget: int) -> "Sizes":
        many = len(simulator.problem.data) > 1
        most, repeats = (budget // 4, budget // 25) if many else (budget // 5, budget // 100)
        wide, narrow = (max(60, budget // n) for n in (40, 40 if simulator.as_released else 80))
        # The emulator's own error does not shrink with more patterns, so those need all it can get.
        if many or simulator.as_released:
            return cls(wide, narrow, most, 2 * most // 3, most, most, repeats)
        pilot, least = (min(most, max(300, budget // share)) for share in (24, 12))
        return cls(wide, narrow, pilot, min(pilot, 2 * most // 3), least, most, repeats)

    @property
    def staged(self) -> bool:
        """Whether the final region is filled batch by batch, and can still change on the way."""
        return self.pilot < self.most

    def at_most(self, count: int) -> "Sizes":
        fewer = {name: min(getattr(self, name), count) for name in ("pilot", "least", "most")}
        return self._replace(move=min(self.move, 2 * count // 3), **fewer)

    def in_a_search(self, done: int = 0) -> float:
        """About how many are left after so many rounds."""
        return self.round * max(1.5, _USUAL_ROUNDS - done) + self.wide_round * (not done)

    @property
    def after_a_search(self) -> float:
        """About how many of the search's simulations the rest of a fit is worth."""
        return self.least / _ROUND_COST
