#!/usr/bin/env python3
"""Runs other people's Wayland programs, and the conformance suite, on frameloop.

Usage: wayland_tests.py [FOLDER [NAME...]]

FOLDER keeps the screenshots. With names, only the checks that have one in theirs are run.
Run `.ci/build-optimised` first. `.ci/run` lists the Debian packages that this needs, and it needs Pillow.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PIL import Image, ImageChops

ROOT = Path(__file__).resolve().parent.parent
TOOL = str(ROOT / "target/optimised/frameloop")
STALLS = ROOT / "tests/wayland/programs/stalls.c"
Report = dict[str, Any]


def run(name: str, script: str, *command: str, options: str = "") -> tuple[Report, Image.Image, str]:
    """Gives the report, the screenshot and the log of the protocol. `|` ends a line of the script."""
    Path(f"{name}.txt").write_text(script.replace("|", "\n"))
    files = ["--script", f"{name}.txt", "--screenshot", f"{name}.png"]
    arguments = [TOOL, "run", "--headless", "--json", "--size", "900x600", *files, *options.split()]
    ran = subprocess.run([*arguments, "--", *command], capture_output=True, timeout=120, check=False)
    log = ran.stderr.decode(errors="replace")
    assert ran.returncode == 0, log[-2000:]
    return json.loads(ran.stdout), Image.open(f"{name}.png").convert("RGB"), log


def check_program(name: str, menu: str, *command: str) -> Report:
    """The program draws, takes a click and a key, follows a resize, and opens a menu if it has one."""
    script = "wait 1500ms|click 300 300|key x|wait 300ms|resize 800 500|wait 1500ms"
    logged = ["env", "WAYLAND_DEBUG=client", *command]
    report, picture, log = run(name, f"{script}|quit", *logged)
    drawn = picture.getbbox()
    assert picture.size == (800, 500) and drawn, "nothing is drawn"
    assert drawn[2] >= 400 and drawn[3] > 350, f"only {drawn} is drawn"
    assert re.search(r"wl_pointer.\d+\.button\(.* 272, 1\)", log), "no click came"
    assert re.search(r"wl_keyboard.\d+\.key\(.* 45, 1\)", log), "no key came"
    last_size = log.rindex(".configure(800, 500")
    assert ".attach(" in log[last_size:], "nothing was drawn after the resize"
    if menu:
        _, opened, log = run(f"{name}-menu", f"{script}|{menu}|wait 1500ms|quit", *logged)
        after = log[log.rindex(".get_popup(") :]
        assert ".attach(" in after and ".popup_done(" not in after, "no menu stayed open"
        assert ImageChops.difference(picture, opened).getbbox(), "the menu is not drawn"
    return report


def is_software(report: Report) -> bool:
    return any("done in software" in note for note in report["notes"])


def check_gtk() -> None:
    assert is_software(check_program("gtk4-demo", "click 728 23", "gtk4-demo"))


def check_qt() -> None:
    check_program("linguist", "click 25 38", "/usr/lib/qt6/bin/linguist")


def check_weston_clients() -> None:
    assert is_software(check_program("simple-egl", "", "weston-simple-egl"))
    check_program("subsurfaces", "press 200 15 right", "weston-subsurfaces")


def check_ball() -> None:
    assert not is_software(check_program("ball", "", str(ROOT / "target/optimised/ball")))


def check_foot() -> None:
    check_program("foot", "", "foot", "sh")
    typed = 'Héllo, "World" 日本'
    copy = "text wl-copy pasted"
    paste = f"{copy}|key enter|wait 1s|text echo '{typed}' |key space|key ctrl+shift+v|wait 500ms"
    script = f"wait 1s|{paste}|text >typed|key enter|wait 500ms|key ctrl+d"
    _, last_picture, _ = run("foot-keys", script, "env", "LANG=C.UTF-8", "foot", "sh")
    assert last_picture.getbbox(), "the screenshot is from after the window closed"
    assert Path("typed").read_text() == f"{typed} pasted\n"


def check_locks_and_newlines() -> None:
    """A client learns of a Num Lock and a Caps Lock that were on before it had the keyboard."""
    keys = "".join(f"key-down {key}|key-up {key}|" for key in ("1 79", "A 30", "b 48"))
    script = f'wait 1s|{keys}wait 100ms|insert "x\\ny\\n"|wait 300ms|key ctrl+d'
    run("foot-locks", script, "foot", "sh", "-c", "cat >locked")
    assert Path("locked").read_text() == "1Abx\ny\n"


def compile_stalls(name: str, build_id: str) -> None:
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "gtk4"], text=True).split()
    options = ["-O2", "-g", "-Wall", "-Wextra", "-Werror", f"-Wl,--build-id={build_id}"]
    subprocess.run(["cc", *options, "-o", name, STALLS, *flags, "-lm"], check=True)


def build_stalls() -> list[str]:
    """Its debug info is in a separate file, which only its build id leads to."""
    compile_stalls("stalls", "0xab0123456789")
    Path(".build-id/ab").mkdir(parents=True, exist_ok=True)
    subprocess.run(["objcopy", "--only-keep-debug", "stalls", ".build-id/ab/0123456789.debug"], check=True)
    subprocess.run(["strip", "stalls"], check=True)
    return ["env", "GSK_RENDERER=cairo", "./stalls"]


def own_late_frames(report: Report) -> list[Report]:
    return [late for late in report["late_frames"] if late["cause"] != "preempted"]


def check_stalls() -> None:
    """Each bug is blamed on its line: in a key's handler, in a draw and in a timer."""
    program = build_stalls()
    lines = STALLS.read_text().splitlines()
    bugs = {"busy": None, "sleep": "sleep", "request": "poll", "mutex": "lock"}
    marked = {line.rpartition("/* ")[2].removesuffix(" */"): number for number, line in enumerate(lines, 1)}
    keys = "".join(f"key {key}|wait 500ms|" for key in "12345678qwer")
    report, _, _ = run("stalls", f"wait 1s|measure|{keys}quit", *program)
    codes = [late["code"] or {} for late in report["late_frames"]]
    blamed = [(code["line"], code["wait"]) for code in codes if code.get("duration_ms", 0) > 40]
    assert blamed == [(marked[bug], wait) for bug, wait in bugs.items()] * 3, blamed


def check_debug_files() -> None:
    """Names are found by a debug link, in dwz's shared file and in a sandbox, and never in a stale file."""

    def is_named(*program: str) -> bool:
        script = "wait 1s|measure|key 2|wait 300ms|quit"
        report, _, _ = run("names", script, "env", "GSK_RENDERER=cairo", *program)
        assert own_late_frames(report), report
        codes = [late["code"] for late in report["late_frames"] if late["code"]]
        return any(code["function"] == "debounce" and code["line"] for code in codes)

    def shell(commands: str) -> None:
        subprocess.run(["sh", "-ec", commands], check=True)

    compile_stalls("whole", "none")
    shell("objcopy --only-keep-debug whole linked.debug; objcopy -S --add-gnu-debuglink=linked.debug whole linked")
    assert is_named("./linked")
    shell("echo >>linked.debug")
    assert not is_named("./linked")

    shell("cp whole one; cp whole two; dwz -m shared.debug one two")
    shell("strip --keep-section='.debug_*' --keep-section=.gnu_debugaltlink one")
    assert is_named("./one")

    if os.geteuid() == 0:
        hidden = "mkdir box; mount -t tmpfs none box; cp whole box; exec box/whole"
        assert is_named("unshare", "--mount", "sh", "-ec", hidden)


def check_clean_runs() -> None:
    program = build_stalls()
    report, _, _ = run("clean", "", *program, options="--frames 600")
    assert report["frames"] == 600 and not own_late_frames(report), own_late_frames(report)
    pauses = "".join(f"key p|wait {pause}ms|key p|wait 200ms|" for pause in (40, 90, 300, 1200, 60))
    report, _, _ = run("pauses", f"wait 1s|measure|{pauses}quit", *program)
    assert report["frames"] > 30 and not own_late_frames(report), own_late_frames(report)


def check_conformance() -> None:
    suite = next(Path("/usr/lib").glob("*/wlcs/wlcs"))
    module = ROOT / "target/optimised/libwlcs.so"
    output = subprocess.run([suite, module], capture_output=True, text=True, timeout=600, check=False).stdout
    assert "test cases run" in output, output[-2000:]
    passed = len(re.findall(r"^\[ +OK \]", output, re.MULTILINE))
    failed = set(re.findall(r"^\[ +FAILED +\] ([^ ,]+\.[^ ,\n]+)", output, re.MULTILINE))
    allowed = set((ROOT / "tests/wayland/wlcs-failures.txt").read_text().splitlines())
    print(f"wlcs: {passed} passed, {len(failed)} failed")
    assert failed <= allowed, failed - allowed
    assert passed >= 0.95 * (passed + len(failed)) > 400


CHECKS: list[Callable[[], None]] = [
    check_gtk,
    check_qt,
    check_weston_clients,
    check_ball,
    check_foot,
    check_locks_and_newlines,
    check_stalls,
    check_debug_files,
    check_clean_runs,
    check_conformance,
]


def main(folder: str = "", *names: str) -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(HOME=home, XDG_RUNTIME_DIR=home, XKB_DEFAULT_LAYOUT="us")
        Path(folder or home).mkdir(exist_ok=True)
        os.chdir(folder or home)
        for check in CHECKS:
            if not names or any(name in check.__name__ for name in names):
                check()
                print(f"ok: {check.__name__}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
