"""A page as Chromium shows it."""

import os
import shutil
import subprocess

import pytest


def shown_in_chromium(page, profile):
    """The page's HTML once its scripts have run."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None and os.environ.get("CI") != "true":
        pytest.skip("Chromium is not installed")
    assert browser, "CI needs Chromium"
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox"  # neither root nor a user of Ubuntu 24.04 may have one, and the page is our own
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={profile}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    assert shown.stdout, shown.stderr
    return shown.stdout
