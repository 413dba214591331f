#!/usr/bin/env python3
"""Fails if a crate's modules do not depend one way.

A crate's root declares its modules in groups, with an empty line between them. A module may use
only those of earlier groups. Tests are exempt.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOTS = ["src/lib.rs", "demo/src/main.rs", "crates/system/src/lib.rs"]
TESTS = {"tests", "models"}


def code_of(path: Path) -> str:
    code = re.sub(r"//.*", "", path.read_text())
    return re.split(r"#\[cfg\((?:all\()?test\b.*\]\nmod \w+ \{", code)[0]


def groups(root: Path) -> dict[str, int]:
    blocks = enumerate(root.read_text().split("\n\n"))
    pattern = re.compile(r"^(?:pub )?mod (\w+);", re.MULTILINE)
    return {name: number for number, block in blocks for name in pattern.findall(block)}


def exports(root: Path) -> dict[str, str]:
    """The module of each name that the root exports again."""
    uses = re.findall(r"^pub use (\w+)::([^;]+);", root.read_text(), re.MULTILINE)
    return {name: module for module, names in uses for name in re.findall(r"\w+", names)}


def first_segments(paths: str) -> Iterator[str]:
    """`a`, `d` and `e`, of `{a::{b, c}, d, e::f}` and whatever follows it."""
    if not paths.startswith("{"):
        yield re.split(r"\W", paths)[0]
        return
    depth = 0
    for token in re.finditer(r"[{}]|(?<=[{,])\s*(\w+)", paths):
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if depth == 0:
            return
        if depth == 1 and token[1]:
            yield token[1]


def used_names(path: Path, depth: int) -> Iterator[str]:
    """What a file that is `depth` modules down takes from its crate's root."""
    code = code_of(path)
    for start in re.finditer(rf"\bcrate::|(?<![\w:])(?:super::){{{depth}}}", code):
        yield from first_segments(code[start.end() :])


def faults(root: Path) -> Iterator[str]:
    group, exported = groups(root), exports(root)
    for path in sorted(root.parent.rglob("*.rs")):
        parts = [it for it in path.relative_to(root.parent).with_suffix("").parts if it != "mod"]
        if path == root or TESTS.intersection(parts):
            continue
        own = parts[0]
        used = {exported.get(name, name) for name in used_names(path, len(parts))}
        for module in sorted(used & group.keys() - {own}):
            if group[module] >= group[own]:
                yield f"{path}: `{own}` uses `{module}`, which {root} does not declare above it"


def main() -> None:
    checkout = Path(__file__).parent.parent
    found = [fault for root in ROOTS for fault in faults(checkout / root)]
    if found:
        sys.exit("\n".join(found))


if __name__ == "__main__":
    main()
