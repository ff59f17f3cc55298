"""Makes the pictures of the report and the dashboard in docs/images. Needs Chromium and the `dev` extra."""

import argparse
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from gridlet.analysis.baselines import twins
from gridlet.analysis.dashboard.server import serving
from gridlet.analysis.report.write import write_report
from gridlet.analysis.run import complete_run
from gridlet.scenarios.bundles import copy_starter
from gridlet.schemes.loading import load
from gridlet.testbed.launcher import run_scenario
from gridlet.testbed.live.control_client import ControlClient
from gridlet.testbed.store.run_folder import CONTROL, REPORT, SUMMARY, RunFolder, write_json


def visit(page: Page, address: str, width: int, height: int) -> None:
    page.set_viewport_size({"width": width, "height": height})
    page.goto(address)
    page.wait_for_selector("body[data-drawn]")


def save(png: bytes, path: Path) -> None:
    """With a palette the file is a third of the size."""
    image = Image.open(BytesIO(png)).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)
    print(path)


def report(page: Page, runs: Path, out: Path) -> None:
    folder = runs / "islanding-lossy"
    scenario = load("islanding-lossy")
    summary = run_scenario(scenario, folder, runtime="inline")
    # Of the twins of --baselines, only this one shows in the pictures, and `central` takes long.
    twin = run_scenario(twins(scenario, RunFolder(folder))["fault_free"], runs / "twin", runtime="inline")
    write_json(folder / SUMMARY, summary | {"baselines": {"fault_free": twin}})
    visit(page, write_report(folder).as_uri(), 1200, 900)
    box = page.locator("#system figure").first.bounding_box()
    assert box is not None
    save(
        page.screenshot(clip={"x": 0, "y": 0, "width": 1200, "height": box["y"] + box["height"] + 12}),
        out / "report.png",
    )
    page.add_style_tag(content=".bar { display: none }")
    save(page.get_by_role("figure", name="Timeline").screenshot(), out / "report-timeline.png")


def network(page: Page, runs: Path, out: Path) -> None:
    folder = runs / "cooperative-village"
    complete_run(load("cooperative-village", faults=["line_outage line=to_u7"]), folder, runtime="inline")
    visit(page, (folder / REPORT).as_uri(), 1200, 900)
    page.add_style_tag(content=".bar { display: none }")
    save(page.get_by_role("figure", name="Feeder", exact=True).screenshot(), out / "report-network.png")


def methods(page: Page, runs: Path, out: Path) -> None:
    complete_run(load(copy_starter("islanding", runs / "starter")[0]), runs / "dual", baselines=True, runtime="inline")
    visit(page, (runs / "dual" / REPORT).as_uri(), 1200, 900)
    page.add_style_tag(content=".bar { display: none } #convergence figure:nth-child(n+5) { display: none }")
    save(page.locator("#convergence .plots").screenshot(), out / "report-gap.png")

    columns = ",".join(load("islanding-street").households[number].name.removeprefix("home") for number in range(10))
    ten = [f"households.0.{key}.columns=[{columns}]" for key in ("load_kw", "pv_kw")]
    faults = ["drop probability=1 from=home3,home4 to=home3,home4", "drop probability=0.3 from=home8 to=home9"]
    ring = load("islanding-street", sets=[*ten, "steps=2", "method=gossip", "network.graph=ring"], faults=faults)
    complete_run(ring, runs / "ring", runtime="inline")
    visit(page, (runs / "ring" / REPORT).as_uri(), 900, 900)
    page.add_style_tag(content=".bar { display: none }")
    save(page.get_by_role("figure", name="The communication graph").screenshot(), out / "report-graph.png")


def dashboard(page: Page, runs: Path, out: Path) -> None:
    folder = runs / "islanding-street"
    with serving(folder) as address, ThreadPoolExecutor(1) as pool:
        playing = pool.submit(complete_run, load("islanding-street"), folder, runtime="inline", paused=True)
        while not (folder / CONTROL).exists():
            if playing.done():
                raise SystemExit(playing.result()["error"])
            time.sleep(0.1)
        operator = ControlClient.of(folder)
        try:
            for step, fault in ((12, "drop probability=0.3 from=home1*"), (20, "crash nodes=home7"), (28, None)):
                while operator.wait_until_paused()["step"] < step:
                    operator.allow(3)
                if fault:
                    operator.inject(fault)
            visit(page, address, 1400, 930)
            page.wait_for_selector("#log tr")
            save(page.screenshot(), out / "dashboard.png")
        finally:
            operator.allow(None)


def main() -> None:
    pictures = {"report": report, "network": network, "methods": methods, "dashboard": dashboard}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=pictures)
    parser.add_argument("--out", type=Path, default=Path(__file__).resolve().parent.parent / "docs" / "images")
    options = parser.parse_args()
    with TemporaryDirectory() as runs, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(device_scale_factor=1.5)
        page.set_default_timeout(300_000)
        for name in [options.only] if options.only else pictures:
            pictures[name](page, Path(runs), options.out)


if __name__ == "__main__":
    main()
