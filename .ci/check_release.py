#!/usr/bin/env python3
"""Fails if anything that a release offered is gone or changed: check_release.py TOOL

Each file in .ci/releases lists what one release offered: the lines of its api.txt files, its
features, its commands' options and the fields of their JSON. With --list, this prints that list for
the checkout that it is run in.
"""

import json
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def api() -> Iterator[str]:
    for path in [Path("api.txt"), *sorted(Path().glob("crates/*/api.txt"))]:
        yield from path.read_text().splitlines()


def features() -> Iterator[str]:
    table = tomllib.loads(Path("Cargo.toml").read_text())["features"]
    yield from (f"feature {name}" for name in table)
    yield from (f"feature {name} is on by default" for name in table["default"])


def options(tool: str, *command: str) -> Iterator[str]:
    usage = output(tool, *command, "-h")
    for option in re.findall(r"^ +(?:-\w, )?(--[\w-]+)", usage, re.MULTILINE):
        yield " ".join(["option", *command, option])
    listed = re.search(r"^Commands:\n((?:  .*\n)+)", usage, re.MULTILINE)
    for name in re.findall(r"^  (\S+)", listed[1] if listed else "", re.MULTILINE):
        if name != "help":
            yield from options(tool, *command, name)


def fields(path: str, value: object) -> Iterator[str]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield f"field {path}.{name}"
            yield from fields(f"{path}.{name}", inner)
    elif isinstance(value, list):
        for item in value:
            yield from fields(f"{path}[]", item)


def json_fields(tool: str) -> Iterator[str]:
    """The second run is slow, so that the lists of late frames and of regressions have entries."""
    with tempfile.TemporaryDirectory() as folder:
        old, new = f"{folder}/old.jsonl", f"{folder}/new.jsonl"
        bench = ["bench", "synthetic", "--clock", "simulated", "--frames", "100"]
        output(tool, *bench, "--record", old)
        for command in [
            [*bench, "--draw-ms", "30", "--record", new],
            ["report", new],
            ["compare", old, new],
            ["demo", "--headless", "--size", "64x64", "--frames", "60"],
        ]:
            ran = subprocess.run([tool, *command, "--json"], stdout=subprocess.PIPE, check=False)
            result = json.loads(ran.stdout)
            # What the demo says of late frames depends on the machine.
            found = fields(command[0], result)
            yield from (it for it in found if command[0] != "demo" or "[]" not in it)


def closed_additions(released: set[str], current: set[str]) -> Iterator[str]:
    """A new variant or field breaks a `match` or a literal, unless its type is non-exhaustive."""
    declared = (re.match(r"pub (enum|struct) ([\w:]+)", line) for line in released)
    members = {line.split(": ")[0].removeprefix("pub ").rpartition("::")[0] for line in released}
    closed = {it[2] for it in declared if it and (it[1] == "enum" or it[2] in members)}
    for line in current - released:
        member = re.match(r"(?:#\[non_exhaustive\] )?pub ([\w:]+)::\w+", line)
        if member and member[1] in closed:
            yield line


def main(tool: str, *flags: str) -> None:
    offered = dict.fromkeys([*api(), *features(), *options(tool), *json_fields(tool)])
    if flags == ("--list",):
        print("\n".join(offered))
        return
    faults = []
    for release in sorted((Path(__file__).parent / "releases").iterdir()):
        released = set(release.read_text().splitlines())
        faults += [f"gone since {release.stem}: {it}" for it in sorted(released - offered.keys())]
        added = closed_additions(released, set(offered))
        faults += [f"added to a type that {release.stem} closed: {it}" for it in added]
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main(*sys.argv[1:])
