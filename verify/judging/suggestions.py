"""What is offered in place of a misprint."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Suggestion:
    """A new value for one entry, such as `b[6]` or `A[6,3]`, counted from 1."""

    entry: str
    value: str
    was: str

    def __str__(self) -> str:
        return f"{self.entry} = {self.value} (not {self.was})"
