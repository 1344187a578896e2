"""The one place where each kind of interchangeable part is listed."""

import inspect
from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Any, TypeVar

from jointfx.core.caching import cached_property

Part = TypeVar("Part")


class Registry(Mapping[str, Part]):
    """Parts by name, in the order in which they are offered and shown.

    A part may be listed as "module:name", which is imported when the registry is first used. The layers below it
    then know it only through its interface.
    """

    def __init__(self, *parts: Part | str) -> None:
        self._listed = parts

    @cached_property
    def _parts(self) -> dict[str, Part]:
        parts = (resolve_name(part) if isinstance(part, str) else part for part in self._listed)
        return {_checked_name(part): part for part in parts}

    def register(self, part: Part) -> None:
        if (name := _checked_name(part)) in self:
            raise ValueError(f"{name} is registered already.")
        self._parts[name] = part

    def __delitem__(self, name: str) -> None:
        del self._parts[name]

    def __getitem__(self, name: str) -> Part:
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def _checked_name(part: Any) -> str:
    """A part must define whatever its interface declares without a default."""
    kind = part if isinstance(part, type) else type(part)
    declared = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    given_later = getattr(kind, "__dataclass_fields__", {}) if part is kind else {}
    lacking = {name for name in declared if not hasattr(part, name) and name not in given_later}
    if lacking := lacking | set(getattr(kind, "__abstractmethods__", ())):
        raise TypeError(f"{kind.__name__} must define {', '.join(sorted(lacking))}.")
    return part.name
