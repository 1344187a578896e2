"""The one place where each kind of interchangeable part is listed."""

from typing import Protocol, TypeVar


class Named(Protocol):
    @property
    def name(self) -> str: ...


Part = TypeVar("Part", bound=Named)


class Registry(dict[str, Part]):
    """Parts by name, in the order in which they are offered and shown."""

    def __init__(self, *parts: Part) -> None:
        super().__init__((part.name, part) for part in parts)

    def register(self, part: Part) -> None:
        if part.name in self:
            raise ValueError(f"{part.name} is registered already.")
        self[part.name] = part
