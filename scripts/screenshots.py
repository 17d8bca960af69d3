"""Photographs two reports, and the Dask dashboard during a real transform, into docs/figures.

Needs Chromium and ChromeDriver on the PATH, and Selenium.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import model, total_degree
from selenium import webdriver

import sgtransform as sg

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "sgtransform"]


def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync hide-scrollbars window-size=1250,1000"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def report(page):
    subprocess.run([*COMMAND, "run", ROOT / "examples/borehole.toml", "-q"], check=True)
    subprocess.run([*COMMAND, "report", "borehole-results/coefficients.zarr", "r.html"], check=True)
    page.get(Path("r.html").resolve().as_uri())
    page.save_screenshot(ROOT / "docs/figures/report.png")


def series(page):
    """The pendulum of docs/statistics.md."""
    times = np.linspace(0, 10, 500)
    axes = [sg.Axis.uniform(0.1, 0.3, name="damping"), sg.Axis.normal(1, 0.1, name="push")]
    sg.SparseGrid(axes, 8).fit(
        lambda damping, push: push * np.exp(-damping * times) * np.sin(times),
        outputs=["angle"],
        coordinates={"time": times},
    ).save("pendulum/coefficients.zarr")
    subprocess.run([*COMMAND, "report", "pendulum/coefficients.zarr", "s.html"], check=True)
    page.get(Path("s.html").resolve().as_uri())
    page.set_window_size(1250, 670)
    page.save_screenshot(ROOT / "docs/figures/series.png")
    page.set_window_size(1250, 1000)


def dashboard(page):
    sg.Store.sample(total_degree(17, 14), model, "values.zarr")
    arguments, taken = ["transform", "values.zarr", "result.zarr", "--backend=distributed"], False
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        page.get(re.search(r"http://\S+", process.stderr.readline())[0])
        for line in process.stderr:
            if "dims0to7_lower_sweep: 0/" in line:
                time.sleep(1.5)
                taken = page.save_screenshot(ROOT / "docs/figures/dashboard.png")
    assert taken, "The log never announced the last stage."


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, browser() as chromium:
        os.chdir(scratch)
        report(chromium)
        series(chromium)
        dashboard(chromium)
