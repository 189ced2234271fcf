"""Open a local page in headless Chromium, which can reach no network."""

import os
import shutil
import subprocess
import tempfile

import pytest

HUNG = 1800  # Seconds. It only keeps a hang from lasting for ever: no load comes near it.


def chromium(page, *options):
    """What it prints."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("no Chromium on PATH")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", *options]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags += [f"user-data-dir={profile}", "host-resolver-rules=MAP * ~NOTFOUND"]
        command = [browser, *(f"--{flag}" for flag in flags), page.resolve().as_uri()]
        return subprocess.run(command, capture_output=True, text=True, timeout=HUNG).stdout


def in_browser(page):
    """The document, once its scripts have run."""
    return chromium(page, "dump-dom", "allow-file-access-from-files")
