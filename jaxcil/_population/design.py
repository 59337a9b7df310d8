"""From the columns of a table to the terms of a regression."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.words import listed

MOST_TERMS = 200
_CONFOUNDED, _COLLINEAR = 0.5, 0.9  # the share of a term's variance that is explained


class Term(NamedTuple):
    """An effect.

    Attributes:
        reference: the category that it is compared with; None for a covariate.
        step: the change in the column that is a 1 in the design.
        span: the change over all the specimens.
    """

    name: str
    reference: str | None
    step: float = 1.0
    span: float = 1.0


class Design(NamedTuple):
    """Of a study, with a row for each specimen.

    Attributes:
        columns: one for each term. Covariates are centred.
        groups, cameras: numbered from 0.
    """

    terms: list[Term]
    columns: np.ndarray
    groups: np.ndarray
    cameras: np.ndarray

    @classmethod
    def of(cls, by: pd.DataFrame, cameras: Sequence[object]) -> "Design":
        """The columns are numbers or categories, and have no gaps."""
        terms, columns, groups = [], [np.empty((len(by), 0))], np.zeros(len(by), int)
        for name, column in by.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                present = column.cat.remove_unused_categories().cat
                first, *others = present.categories
                terms += [Term(f"{name}[{other}]", first) for other in others]
                columns.append(
                    np.equal.outer(codes := present.codes.to_numpy(), 1 + np.arange(len(others)))
                )
                groups = pd.factorize(groups * (1 + len(others)) + codes)[0]
            elif span := np.ptp(values := column.to_numpy(float)):
                # Two equal halves are then 1 apart, as categories are (Gelman 2008).
                terms.append(Term(str(name), None, 2 * values.std(), span))
                columns.append((values - values.mean())[:, None] / terms[-1].step)
        if len(terms) > MOST_TERMS:
            raise ValueError(
                f"`by` makes {len(terms):,} terms, and the limit is {MOST_TERMS}. Leave it out "
                "to screen the specimens one by one, or study them in parts."
            )
        return cls(terms, np.hstack(columns), groups, pd.factorize(np.array(cameras, object))[0])

    def warnings(self) -> Iterator[str]:
        centred = self.columns - self.columns.mean(axis=0)
        cameras = np.eye(self.cameras.max() + 1)[self.cameras]
        left = centred - cameras @ np.linalg.lstsq(cameras, centred)[0]
        shares = 1 - left.var(axis=0) / centred.var(axis=0)
        if names := self._named(shares > _CONFOUNDED):
            yield (
                f"The groups are confounded with the cameras, in {names}. The cameras' errors do "
                "not cancel there, which widens the intervals. Photograph every group with each."
            )
        unit = centred / np.linalg.norm(centred, axis=0)
        inflation = np.diag(np.linalg.inv(unit.T @ unit + 1e-9 * np.eye(len(self.terms))))
        covariates = np.array([term.name.split("[")[0] for term in self.terms])
        if len(set(covariates)) > 1 and (names := self._named(inflation > 1 / (1 - _COLLINEAR))):
            yield f"These terms go with others, and their effects are hard to tell apart: {names}."

    def _named(self, chosen: np.ndarray) -> str:
        return listed((term.name for term, wanted in zip(self.terms, chosen) if wanted), 5)
