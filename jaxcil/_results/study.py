"""The result of `study`."""

import os
from typing import TYPE_CHECKING

import numpy as np

from . import storage
from .fields import StudyFields
from .summary import aligned, bullets, paragraph

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

THUMBNAIL = 80  # pixels a side
_LISTED = 12  # specimens


class Study(StudyFields):
    """Many specimens, and what differs between them. Made by `study` and `load`.

    Intervals are the central 90%.

    Attributes:
        specimens: a row for each, with your own columns; its `status`, `p_value` and `reason`;
            NAME, NAME_low and NAME_high for each parameter; and whether it is an `outlier`. The
            status is "ok", "doubtful", "rejected", "blank", "repeat", "unusable" or "unreadable".
            Only the first two count in what follows.
        effects: for each `term` and `parameter`, the `ratio` to the reference or per unit, its
            `low` and `high`, and `p_increase`. If a parameter may be negative, also a `difference`.
        population: each parameter's `mean`, in the reference group and at the mean of any
            covariate; and its `scatter` between like specimens, as a fraction.
        samples: the draws of those: "mean", "scatter", "log_ratio" and "difference".
        findings: what changed with each term, in words.
        warnings, assumptions, prior, settings: as in `Fit`.
    """

    def summary(self) -> str:
        """What changed, the specimens that stand out, assumptions and warnings, as text."""
        table, lines = self.specimens, []
        counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
        if len(self.effects):
            lines += ["", *_effects(self.effects)]
        if len(self.population):
            group = [f"{k} {x[0]}" if x else f"the mean {k}" for k, x in self._present().items()]
            at = f" at {' and '.join(group)}" * bool(group)
            lines += paragraph(
                f"The population's mean{at}, and the scatter between like specimens:"
            )
            lines += _population(self.population)
        odd = table[(table["status"] != "ok") | table["outlier"]]
        listed = [
            f"{file}: {', '.join([status] * (status != 'ok') + ['an outlier'] * outlier)}. {reason}"
            for file, status, outlier, reason in odd[
                ["file", "status", "outlier", "reason"]
            ].values[:_LISTED]
        ]
        listed += [f"and {len(odd) - _LISTED} more, in the table of specimens"] * (
            len(odd) > _LISTED
        )
        return "\n".join(
            [
                f"{self.settings['model']['class']} fitted to {len(table)} specimens: {counts}.",
                *bullets("What changed:", self.findings),
                *lines,
                *bullets("Specimens that stand out:", listed),
                *bullets("Assumed:", self.assumptions),
                *bullets("Warnings:", self.warnings),
            ]
        )

    def __repr__(self) -> str:
        return self.summary()

    def plot(self) -> "Figure":
        """The specimens' estimates by group, and the effects. Without any, the contact sheet."""
        from .study_plots import plot_effects

        return plot_effects(self) if len(self.effects) else self.contact_sheet()

    def contact_sheet(self, parameter: str | None = None) -> "Figure":
        """The specimens in order of a parameter, by default the first, with outliers marked.

        Of more than 240 it shows those that stand out, and an even choice of the rest.
        """
        from .study_plots import plot_specimens

        if (name := parameter or next(iter(self.prior))) not in self.prior:
            raise ValueError(f"{name!r} was not fitted. Choose from {', '.join(self.prior)}.")
        return plot_specimens(self, name)

    def save(self, path: str | os.PathLike) -> None:
        """Write a netCDF-4 file that `jaxcil.load` and ArviZ open."""
        storage.write_study(path, self)


def _effects(table: "pd.DataFrame") -> list[str]:
    rows = [("", "", "ratio", "90% interval", "P(increase)")]
    for row in table.itertuples():
        ends, form = (row.ratio, row.low, row.high), ".3g"
        if np.isnan(row.ratio):
            ends, form = (row.difference, row.difference_low, row.difference_high), "+.3g"
        elif 0 < row.high - row.low < 1:
            form = f".{1 - int(np.floor(np.log10(row.high - row.low)))}f"
        middle, low, high = (format(end, form) for end in ends)
        rows.append((row.term, row.parameter, middle, f"{low} to {high}", f"{row.p_increase:.2f}"))
    return aligned(rows, left=(0, 1))


def _population(table: "pd.DataFrame") -> list[str]:
    rows = [("", "mean", "90% interval", "scatter", "90% interval")]
    for name, mean, low, high, *scatter in table.values:
        shares = [f"{share:.1%}" for share in scatter]
        rows.append(
            (name, f"{mean:.4g}", f"{low:.4g} to {high:.4g}", shares[0], " to ".join(shares[1:]))
        )
    return aligned(rows, left=(0,))
