"""Several answers to one question, such as one for each budget."""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from evlab.core.results.base import Result

Point = TypeVar("Point", bound=Any)


class Series(Result, Generic[Point]):
    """A sequence of results, shown as its table `curve`."""

    points: tuple[Point, ...]
    curve: Any

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __getitem__(self, index: int) -> Point:
        return self.points[index]

    @property
    def status(self) -> str:
        """That of its worst point."""
        return max((point.status for point in self), key=["optimal", "unproved", "stopped"].index)

    @property
    def note(self) -> str:  # type: ignore[override]
        """What stopped the first point that was stopped."""
        return next((point.note for point in self if point.status == "stopped"), "")

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self.curve.to_string(index=False), self.note]))

    def _repr_html_(self) -> str:
        return self.curve.to_html(index=False)
