"""A candidate that fails is reported, and does not stop the others."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TypeVar

from .._runtime.progress import Progress

T = TypeVar("T")
U = TypeVar("U")


@dataclasses.dataclass
class Dropouts:
    """Takes the candidates through each stage, and keeps the reason why any dropped out."""

    reporter: Progress
    failures: dict[str, str] = dataclasses.field(default_factory=dict)
    told: int = 0

    def map(self, stage: Callable[[str, T], U], inputs: Mapping[str, T]) -> dict[str, U]:
        outputs, errors = {}, {}
        for name, each in inputs.items():
            try:
                outputs[name] = stage(name, each)
            except OSError:  # a full disk is no fault of a model's
                raise
            except Exception as error:  # users' equations can raise anything
                errors[name], kind = error, f"{type(error).__name__}: "
                self.failures[name] = f"{kind * (not isinstance(error, ValueError))}{error}"
        if not outputs:
            first, *_ = errors.values()
            if len(set(self.failures.values())) == 1:  # then the data or an option are at fault
                raise first
            causes = " ".join(f"{name}: {cause}" for name, cause in self.failures.items())
            raise ValueError(f"No candidate could be fitted. {causes}") from first
        return outputs

    def tell(self, *news: str) -> None:
        """Say this, after who has dropped out since the last time."""
        lost = [f"{name} is left out. {cause}" for name, cause in self.failures.items()]
        self.reporter.say(*lost[self.told :], *news)
        self.told = len(lost)
