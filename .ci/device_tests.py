"""Boots Debian's kernel in QEMU, and runs the demo on its card with no window system.

Usage: device_tests.py FRAMELOOP KERNEL [PICTURES]

KERNEL is the folder into which a linux-image package has been unpacked. It needs qemu-system-x86,
busybox-static, cpio, gcc and pillow. With PICTURES, the screen of each step is kept in that folder.
"""

import json
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from PIL import Image, ImageChops

PATIENCE = 120
DISPLAY_MODULES = "drm drm_kms_helper ttm drm_ttm_helper drm_vram_helper bochs"
INPUT_MODULES = "evdev uinput psmouse"
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev; mount -t proc proc /proc; mount -t sysfs sys /sys
chmod 755 /; chmod 1777 /tmp
stty -echo; echo booted
while read -r line; do eval "$line"; echo "status $?"; done
"""
# The demo's colours: behind its keys, and of a key that is switched on.
NIGHT, AMBER = (0x0A, 0x0C, 0x16), (0xFF, 0xC3, 0x5C)


def pack(tool: Path, kernel: Path, folder: Path) -> Path:
    root = folder / "root"
    for name in ["bin", "dev", "proc", "sys", "tmp", "etc", "modules"]:
        (root / name).mkdir(parents=True)
    shutil.copy("/bin/busybox", root / "bin")
    subprocess.run(["strip", "-o", root / "bin/frameloop", tool], check=True)
    source = Path(__file__).parent.parent / "tests/device/touch.c"
    subprocess.run(["gcc", "-Wall", "-Wextra", "-Werror", "-o", root / "bin/tap", source], check=True)
    for library in re.findall(r"(/\S+) \(0x", subprocess.check_output(["ldd", tool], text=True)):
        assert re.search(r"/(libc|libm|libgcc_s|ld-linux[^/]*)\.so", library), f"it links {library}"
        (root / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, root / library[1:])
    for module in f"{DISPLAY_MODULES} {INPUT_MODULES}".split():
        shutil.copy(next(kernel.rglob(f"{module}.ko*")), root / "modules" / module)
    (root / "etc/passwd").write_text("user:x:1000:1000::/:/bin/sh\n")
    (root / "init").write_text(INIT)
    (root / "init").chmod(0o755)
    subprocess.run("find . | cpio --quiet -o -H newc > ../initrd", shell=True, cwd=root, check=True)
    return folder / "initrd"


class Machine:
    def __init__(self, tool: Path, kernel: Path, folder: Path, pictures: Path | None) -> None:
        self.folder, self.pictures = folder, pictures
        channels = {name: socket.socketpair() for name in ["serial", "qmp"]}
        command = ["qemu-system-x86_64", "-accel", "tcg", "-cpu", "max", "-smp", "2", "-m", "512"]
        command += ["-nic", "none", "-display", "none", "-no-reboot"]
        command += ["-vga", "none", "-device", "VGA,xres=800,yres=480", "-machine", "vmport=off"]
        command += ["-kernel", str(next(kernel.glob("boot/vmlinuz-*"))), "-initrd", str(pack(tool, kernel, folder))]
        command += ["-append", "console=ttyS0 quiet panic=-1 vt.global_cursor_default=0"]
        for name, (_, theirs) in channels.items():
            command += ["-chardev", f"socket,id={name},fd={theirs.fileno()}", f"-{name}", f"chardev:{name}"]
        self.qemu = subprocess.Popen(command, pass_fds=[theirs.fileno() for _, theirs in channels.values()])
        for ours, theirs in channels.values():
            ours.settimeout(PATIENCE)
            theirs.close()
        self.serial, self.qmp = (ours.makefile("rw", errors="replace") for ours, _ in channels.values())

    def read_until(self, pattern: str) -> str:
        text = ""
        while not re.search(pattern, text):
            line = self.serial.readline()
            assert line, f"the machine has ended: {text}"
            text += line
        return text

    def shell(self, line: str, status: int = 0, says: str = "") -> str:
        print(line, file=self.serial, flush=True)
        output = self.read_until(r"status \d+\n")
        assert output.endswith(f"status {status}\n") and says in output, f"{line}: {output}"
        return output

    def ask(self, command: str, **arguments: str) -> None:
        print(json.dumps({"execute": command, "arguments": arguments}), file=self.qmp, flush=True)
        while "return" not in (reply := json.loads(self.qmp.readline())):
            assert "error" not in reply, reply

    def monitor(self, line: str) -> None:
        self.ask("human-monitor-command", **{"command-line": line})

    def screen(self) -> Image.Image:
        self.ask("screendump", filename=str(self.folder / "screen.ppm"))
        with Image.open(self.folder / "screen.ppm") as picture:
            return picture.convert("RGB")

    def see(self, what: str, holds: Callable[[Image.Image], object]) -> Image.Image:
        deadline = time.monotonic() + PATIENCE
        while not (held := holds(picture := self.screen())) and time.monotonic() < deadline:
            time.sleep(0.2)
        if self.pictures:
            picture.save(self.pictures / f"{what.replace(' ', '-')}.png")
        assert held, f"never saw that {what}"
        print(what, flush=True)
        return picture


def count(picture: Image.Image, color: tuple[int, int, int]) -> int:
    return sum(number for number, it in picture.getcolors(1 << 24) or [] if it == color)


def is_demo(picture: Image.Image) -> bool:
    return count(picture, NIGHT) > 10_000


def is_console(picture: Image.Image) -> bool:
    return count(picture, (0, 0, 0)) > 300_000 and count(picture, (0xAA, 0xAA, 0xAA)) > 20


def test_refusals(machine: Machine) -> None:
    machine.shell("frameloop demo --device", 2, "load its kernel driver")
    machine.shell(f"for it in {DISPLAY_MODULES}; do insmod /modules/$it; done")
    machine.shell("su user -c 'frameloop demo --device'", 2, "add the user to the groups video and input")
    machine.shell("frameloop demo --device=/dev/null", 2, "no graphics card")
    machine.shell("echo the first console > /dev/tty1; echo another > /dev/tty2")


def test_demo(machine: Machine) -> None:
    machine.shell("frameloop demo --device --json > /tmp/summary & demo=$!")
    first = machine.see("the demo shows", is_demo)
    machine.see("it moves", lambda it: is_demo(it) and ImageChops.difference(it, first).getbbox())
    machine.shell("frameloop demo --device", 2, "another program is showing")

    # Every input device comes after the demo has started.
    machine.shell(f"for it in {INPUT_MODULES}; do insmod /modules/$it; done; sleep 2")
    keys = (0, 445, 800, 480)
    machine.monitor("sendkey spc")
    machine.see("a key pauses it", lambda it: count(it.crop(keys), AMBER) > 100)
    machine.shell("tap 7500 9600")
    machine.see("a touch resumes it", lambda it: is_demo(it) and count(it.crop(keys), AMBER) == 0)
    machine.monitor("mouse_move 100 -100")
    machine.see("the mouse has a cursor", lambda it: count(it.crop((490, 130, 530, 170)), (0, 0, 0)) > 20)

    machine.monitor("sendkey ctrl-alt-f2")
    machine.see("a key switches to another terminal", is_console)
    machine.monitor("sendkey alt-f1")
    machine.see("the demo comes back", is_demo)
    machine.shell("chvt 2")
    machine.see("a program switches away", is_console)
    machine.shell("chvt 1")
    machine.see("the demo comes back again", is_demo)
    machine.shell("sleep 1")
    machine.monitor("sendkey ctrl-c")
    machine.see("the console is back after a key", is_console)
    machine.shell("wait $demo")
    summary = json.loads(machine.shell("cat /tmp/summary").rpartition("status")[0])
    assert (summary["display"], summary["vsync_source"], summary["width"]) == ("device", "nominal", 800), summary


def test_turned_and_killed(machine: Machine) -> None:
    machine.shell("chmod 666 /dev/dri/card0 /dev/input/*; chown user /dev/tty1")
    # As after a login there, the terminal is the process's own.
    machine.shell("setsid -c su user -c 'exec frameloop demo --device --rotate 90' < /dev/tty1 & demo=$!")
    # The keys are at the bottom of the picture, which is the left of the panel.
    keys = (0, 0, 120, 480)
    machine.see("it is turned", lambda it: is_demo(it.crop(keys)) and count(it.crop(keys), AMBER) == 0)
    # As with udev, the user may open the new device only a little later.
    machine.shell("(sleep 0.5; chmod 666 /dev/input/*) & tap 375 5000")
    machine.see("a touch is turned too", lambda it: count(it.crop(keys), AMBER) > 100)
    machine.shell("chvt 2; echo another > /dev/tty2")
    machine.see("a user who is not root gives up the card", is_console)
    machine.shell("chvt 1")
    machine.see("that user takes it back", is_demo)
    machine.shell("kill -9 $demo; wait $demo", 137)
    # This card loses its memory when it is switched off, so only what is written now can show.
    machine.shell("echo a prompt > /dev/tty1")
    machine.see("the console is back after a kill", is_console)
    machine.monitor("sendkey alt-f2")
    machine.shell("until grep tty2 /sys/class/tty/tty0/active; do sleep 0.2; done")


def main() -> None:
    tool, kernel, *pictures = (Path(it).resolve() for it in sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        machine = Machine(tool, kernel, Path(folder), next(iter(pictures), None))
        try:
            machine.ask("qmp_capabilities")
            machine.read_until("booted")
            for test in [test_refusals, test_demo, test_turned_and_killed]:
                test(machine)
        finally:
            machine.qemu.kill()
            machine.qemu.wait()


if __name__ == "__main__":
    main()
