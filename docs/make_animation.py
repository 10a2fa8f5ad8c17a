"""Film the live page during the run of `make demo`, as a GIF in docs/images. It needs `make setup`.

python docs/make_animation.py ccf_runs/demo-rig     # live.gif
python docs/make_animation.py ccf_runs/demo-cart    # cart.gif, after `make demo RIG=cart`
"""

import argparse
import base64
import contextlib
import io
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import yaml
from PIL import Image
from playwright.sync_api import sync_playwright

SIZE = {"width": 1080, "height": 744}
FRAME = 0.1  # s between frames, at least.
MOST_BYTES = 1_500_000


def visit(page, kind):
    """It swings up, follows the slider to the edge of its safe set, and is shoved past its bounds.

    Then the nominal controller drops the pendulum.
    """
    page.locator("#status", has_text="certified").wait_for()
    page.wait_for_timeout(2000)
    slider = page.locator("#desire").bounding_box()
    x = slider["x"] + slider["width"] / 2
    y = slider["y"] + slider["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 0.45 * slider["width"], y, steps=10)
    page.wait_for_timeout(3000)
    page.mouse.up()
    page.wait_for_timeout(1000)
    page.get_by_label("Shove left").click()
    page.wait_for_timeout(2000)
    page.locator("#status", has_text="certified").wait_for()
    page.wait_for_timeout(1000)
    if kind != "pendulum":
        return
    page.click("#nominal")
    page.wait_for_timeout(1000)
    page.get_by_label("Shove left").click()
    page.wait_for_timeout(3500)


def film(address, kind):
    """Return the browser's own frames, each with its time."""
    frames = []
    with sync_playwright() as tools:
        browser = tools.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport=SIZE)
        page.set_default_timeout(120_000)
        page.goto(address)
        page.locator("#torques", has_text="applied").wait_for()
        camera = page.context.new_cdp_session(page)

        def keep(frame):
            t = frame["metadata"]["timestamp"]
            if not frames or t - frames[-1][0] >= FRAME:
                frames.append((t, frame["data"]))
            camera.send("Page.screencastFrameAck", {"sessionId": frame["sessionId"]})

        camera.on("Page.screencastFrame", keep)
        camera.send("Page.startScreencast", {"format": "png", "everyNthFrame": 3})
        visit(page, kind)
        camera.remove_listener("Page.screencastFrame", keep)
        camera.send("Page.stopScreencast")
        page.wait_for_timeout(300)  # For the last acknowledgement.
    return [(t, Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB")) for t, data in frames]


def encode(frames):
    """Return a GIF that plays in real time. One palette for all lets a frame hold only what has changed."""
    times, images = zip(*frames)
    samples = images[:: len(images) // 12 + 1]
    (width, height) = images[0].size
    sheet = Image.new("RGB", (width, height * len(samples)))
    for k, image in enumerate(samples):
        sheet.paste(image, (0, height * k))
    palette = sheet.quantize(96, Image.Quantize.FASTOCTREE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    lengths = [round(1000 * (b - a), -1) for a, b in zip(times, times[1:])]
    file = io.BytesIO()
    first.save(
        file, "GIF", save_all=True, append_images=rest, duration=[*lengths, 1500], loop=0, optimize=True
    )
    return file.getvalue()


@contextlib.contextmanager
def running(*settings):
    """Run the stability scenario with the page, and yield its address."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ccf_controller", "run", "stability", "--out", folder, "-p"]
        command += [*settings, "view:=true", "view_port:=0", "duration:=0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
            try:
                for line in run.stderr:
                    sys.stderr.write(line)
                    if address := re.search(r"http://\S+", line):
                        break
                else:
                    sys.exit("the run ended without a page")
                threading.Thread(target=sys.stderr.writelines, args=[run.stderr], daemon=True).start()
                yield address[0]
            finally:
                run.terminate()
                run.wait()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rig", type=Path, help="the folder that `make demo` leaves")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    if not shutil.which("chromium"):
        parser.error("chromium is not on the PATH")
    config = arguments.rig / "shield.yaml"
    kind = yaml.safe_load(config.read_text("utf-8"))["/**"]["ros__parameters"].get("kind", "pendulum")
    if kind == "pendulum":
        name = "live"
        settings = (f"config:={config},{arguments.rig / 'wrong.yaml'}", "rig:=lab")
    else:
        name = kind
        settings = (f"config:={config}", f"rig:={kind}")
    arguments.out = arguments.out or Path(__file__).with_name("images") / f"{name}.gif"
    with running(*settings) as address:
        frames = film(address, kind)
    while len(gif := encode(frames)) > MOST_BYTES:
        frames = [frame for k, frame in enumerate(frames) if k % 5 != 4]
    arguments.out.write_bytes(gif)
    print(f"{arguments.out}: {len(frames)} frames, {frames[-1][0] - frames[0][0]:.0f} s, {len(gif):,} bytes")


if __name__ == "__main__":
    main()
