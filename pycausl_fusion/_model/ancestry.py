"""Which variables come before which."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping


def ancestors(
    names: Iterable[str], parents: Mapping[str, Iterable[str]], held: Collection[str] = ()
) -> set[str]:
    """`names`, and all that they depend on by paths that pass through nothing `held`."""
    reached: set[str] = set()
    waiting = list(names)
    while waiting:
        if (name := waiting.pop()) not in reached and name not in held:
            reached.add(name)
            waiting.extend(parents.get(name, ()))
    return reached
