#!/usr/bin/env python3
"""Reads the tool's outputs with the programs that they are for.

Usage: check_outputs.py TOOL [FOLDER [NAME...]]

The page goes to headless Chromium, the Markdown and the XML to parsers, the completions to their
shells, the manual page to man, and the manual's workflow to actionlint. FOLDER keeps the files and
the screenshots. With names, only the checks that have one in theirs are run. `.ci/run` lists what
this needs.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html.parser import HTMLParser
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

from markdown_it import MarkdownIt
from playwright.sync_api import Page, expect, sync_playwright

ROOT = Path(__file__).resolve().parent.parent
TOOL = os.path.abspath(sys.argv[1])
HOSTILE = "`|\\|</script><img src=x onerror=alert(1)>[a](http://a.b) @you *&amp;* ]]>"
MS = 1_000_000
Json = dict[str, Any]


def tool(arguments: str, status: int = 0) -> str:
    ran = subprocess.run([TOOL, *arguments.split()], capture_output=True, text=True, check=False)
    assert ran.returncode == status, ran.stderr
    return ran.stdout


def write_recording(path: str, name: str, draw_ms: int, late: dict[int, int]) -> None:
    """600 frames at 100 Hz. Those in `late` spend so many more ms in the function `name`."""
    functions = [("parse", False), (name, True), ("dispatch", False), ("main", True), ("start", False)]
    locations = [
        {"id": line, "function": function, "file": "app.rs", "line": line, "own": own}
        for line, (function, own) in enumerate(functions)
    ]
    lines: list[Json] = [{"format": "frameloop-recording", "version": 1, "title": name}]
    due = 1000 * MS
    for number in range(600):
        extra = late.get(number, 0) * MS
        ended = due + draw_ms * MS + extra
        frame: Json = {"source": name, "number": number, "period": 10 * MS, "due": due, "woke": due, "ended": ended}
        frame |= {"deadline": due + 10 * MS, "expected_present": due + 10 * MS}
        frame["work"] = [
            {"kind": "watch", "site": {"file": "driver.rs", "line": 1}, "start": due, "end": due + 5000},
            {"kind": "traversal", "site": {"file": "app.rs", "line": 9}, "start": due + 5000, "end": ended},
        ]
        if extra:
            site = {"file": "app.rs", "line": 5, "label": name}
            frame["spans"] = [{"site": site, "start": ended - extra, "end": ended}]
            frame |= {"locations": locations, "stacks": [{"id": 0, "locations": list(range(5))}], "notes": [name]}
            frame["samples"] = [{"stack": 0, "start": ended - extra, "end": ended, "count": 9, "time": extra}]
        lines.append(frame)
        due += 10 * MS + extra
    Path(path).write_text("".join(json.dumps(line) + "\n" for line in [*lines, {"end_of_recording": True}]))


def write_runs(name: str) -> None:
    write_recording("old.jsonl", name, 2, {})
    write_recording("new.jsonl", name, 4, {100: 20, 400: 40})


@contextmanager
def browse(path: str, scripts: bool = True, theme: Literal["light", "dark"] = "light") -> Iterator[Page]:
    """Fails if the page fetches anything, opens a dialog or has an error."""
    faults: list[str] = []
    url = Path(path).resolve().as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(java_script_enabled=scripts, color_scheme=theme)
        page.set_default_timeout(60_000)
        page.on("request", lambda request: faults.append(request.url) if request.url != url else None)
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.goto(url)
        if scripts:
            page.wait_for_selector("#verdict")
        yield page
        page.screenshot(path=f"{Path(path).stem}-{theme}{'' if scripts else '-plain'}.png", full_page=True)
    assert not faults, faults


def view(page: Page) -> tuple[float, float]:
    start, end = re.findall(r"[\d.]+", page.inner_text("#view"))
    return float(start), float(end)


def check_the_page_leads_to_a_frame_and_explains_it() -> None:
    write_runs("load_config")
    tool("report new.jsonl --html report.html")
    with browse("report.html") as page:
        assert page.locator("h2").all_inner_texts()[:2] == ["Lines to fix", "Timeline"]
        assert view(page) == (0, 6.1)
        page.get_by_role("button", name="load_config at app.rs:1 (parse)").click()
        expect(page.locator("#verdict")).to_contain_text("frame 400 missed 4 vsyncs: 44 ms in load_config")
        assert 3.7 < view(page)[0] < 4.02 < view(page)[1] < 4.4
        assert page.locator("#neighbours button").all_inner_texts() == [f"frame {n}" for n in range(398, 403)]
        expect(page.locator("#callbacks")).to_contain_text("span at app.rs:5 (load_config)")
        expect(page.locator("#callbacks")).not_to_contain_text("driver.rs")
        names = page.locator(".flame .name")
        assert [name.split()[0] for name in names.all_inner_texts()] == ["main", "load_config", "parse"]
        page.check("#unfold")
        expect(names).to_have_count(5)
        expect(page.locator("#callbacks")).to_contain_text("driver.rs")


def check_the_page_by_pointer() -> None:
    write_runs("load_config")
    tool("report new.jsonl --html pointer.html")
    with browse("pointer.html") as page:
        box = page.locator("canvas").bounding_box()
        assert box
        x, y = box["x"] + 62 + (box["width"] - 72) * 1.0 / 6.054 + 2, box["y"] + 90
        page.mouse.click(x, y)
        expect(page.locator("#verdict")).to_contain_text("frame 100 missed 2 vsyncs")
        page.mouse.wheel(0, -800)
        expect(page.locator("#view")).not_to_contain_text("6.1")
        start, end = view(page)
        assert start < 1 < end < start + 0.5
        page.mouse.down()
        page.mouse.move(x - 100, y)
        page.mouse.up()
        assert view(page)[0] > start


def check_the_page_by_keyboard_in_the_dark() -> None:
    write_runs("load_config")
    tool("report new.jsonl --html keys.html")
    with browse("keys.html", theme="dark") as page:
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 31)"
        for _ in range(8):
            page.keyboard.press("Tab")
        expect(page.locator("canvas")).to_be_focused()
        for key, verdict in [("n", "frame 100 missed"), ("ArrowRight", "frame 101 was on time"), ("p", "frame 100")]:
            page.keyboard.press(key)
            expect(page.locator("#verdict")).to_contain_text(verdict)
        page.keyboard.press("Enter")
        assert view(page) == (1.0, 1.03)
        page.keyboard.press("0")
        page.keyboard.press("+")
        assert view(page) == (0.5, 3.5)


def check_the_page_without_scripts() -> None:
    write_runs("load_config")
    tool("report new.jsonl --html report.html")
    with browse("report.html", scripts=False) as page:
        assert page.locator("svg.chart").is_visible() and not page.locator("#controls").is_visible()
        assert page.locator("svg.chart rect.late").count() == 2
        page.get_by_text("frame 400 missed 4 vsyncs").last.click()
        assert page.locator("pre", has_text="main at app.rs:3").first.is_visible()


def check_the_page_of_a_comparison() -> None:
    write_runs("load_config")
    tool("compare old.jsonl new.jsonl --html compare.html", 1)
    with browse("compare.html") as page:
        expect(page.locator(".finding")).to_have_text("A regression beyond the noise.")
        expect(page.locator("#verdict")).to_contain_text("new run: frame 400 missed")
        page.locator("canvas").press("ArrowDown")
        expect(page.locator("#verdict")).to_contain_text("old run: frame 402 was on time")
    with browse("compare.html", scripts=False) as page:
        old_run = page.locator("svg.chart polyline").bounding_box()
        assert old_run and old_run["width"] > 800


def check_the_page_of_a_million_frames() -> None:
    with open("million.csv", "w") as capture:
        capture.write("Application,SwapChainAddress,TimeInMs\n")
        capture.writelines(f"game.exe,0x1,{n * 2 + n * n % 7 / 10 + (n >= 777_777) * 90:.1f}\n" for n in range(10**6))
    tool("report million.csv --html million.html")
    assert Path("million.html").stat().st_size < 10_000_000
    with browse("million.html") as page:
        expect(page.locator("#verdict")).to_contain_text("frame 777777 came after")
        assert page.locator("*").count() < 2000
        page.locator("canvas").press("Enter")
        assert view(page)[1] - view(page)[0] < 0.1
        page.locator("canvas").press("End")
        expect(page.locator("#verdict")).to_contain_text("frame 999999 was on time")
        page.locator("canvas").press("0")


class Elements(HTMLParser):
    """The tags of some HTML, and the text of each `code`."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self.tags: list[str] = []
        self.code: list[str] = []
        self.feed(html)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.tags.append(tag)

    def handle_data(self, data: str) -> None:
        if self.tags[-1:] == ["code"]:
            self.code.append(data)


def check_users_text_stays_text() -> None:
    write_runs(HOSTILE)
    outputs = "--html text.html --markdown text.md --junit text.xml --benchmark-json text.json"
    for command, failures in [("report new.jsonl --max-janky 0", 1), ("compare old.jsonl new.jsonl", 2)]:
        tool(f"{command} {outputs}", 1)
        with browse("text.html") as page:
            expect(page.locator("h1")).to_have_text(HOSTILE)
            expect(page.locator(".flame")).to_contain_text(HOSTILE)
            assert page.locator("img").count() == 0

        rendered = Elements(MarkdownIt("gfm-like").render(Path("text.md").read_text()))
        assert not {"a", "img", "em", "script"} & set(rendered.tags), rendered.tags
        assert rendered.code[0] == HOSTILE and f"{HOSTILE} at app.rs:1 (parse)" in rendered.code

        suite = ElementTree.parse("text.xml").getroot()[0]
        assert suite.attrib["name"] == HOSTILE and HOSTILE in suite.findtext("system-out", "")
        assert len(suite.findall("testcase/failure")) == int(suite.attrib["failures"]) == failures
        assert len(suite.findall("testcase")) == int(suite.attrib["tests"])

        entries = {entry["name"].split()[-1]: entry for entry in json.loads(Path("text.json").read_text())}
        assert entries["frame_time_p50_ms"]["value"] == 4 and "fps" not in entries
        assert all(entry["unit"] and not re.search(r"[`|<>@\\]", entry["name"]) for entry in entries.values())


def check_the_completions_and_the_manual_page() -> None:
    for shell in ("bash", "zsh", "fish"):
        Path(f"frameloop.{shell}").write_text(tool(f"completions {shell}"))
        subprocess.run([shell, "-n", f"frameloop.{shell}"], check=True)
    ask = "source frameloop.fish; complete -C 'frameloop compare --thr'"
    assert subprocess.check_output(["fish", "-c", ask], text=True).startswith("--threshold")
    shown = subprocess.run(["man", "--warnings", "-l", "-"], input=tool("man"), capture_output=True, text=True, check=True)
    assert "FRAMELOOP COMPARE" in shown.stdout and not shown.stderr, shown.stderr


def check_the_manual_s_workflow() -> None:
    [workflow] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/gate.md").read_text(), re.DOTALL)
    subprocess.run(["actionlint", "-"], input=workflow, text=True, check=True)
    options = set(re.findall(r"--[a-z-]+", tool("run --help") + tool("compare --help")))
    for command in re.findall(r"frameloop (?:run|compare) (?:.*\\\n)*.*", workflow):
        assert options >= set(re.findall(r"--[a-z][a-z-]*", command)), command


def main() -> None:
    checks: dict[str, Callable[[], None]] = {k: v for k, v in globals().items() if k.startswith("check_")}
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(sys.argv[2] if len(sys.argv) > 2 else scratch)
        for name, check in checks.items():
            if not sys.argv[3:] or any(part in name for part in sys.argv[3:]):
                print(name, flush=True)
                check()


if __name__ == "__main__":
    main()
