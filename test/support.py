"""Helpers that tests share."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
HAS_SHARED = (SHARED / "judge.py").is_file()
needs_shared = pytest.mark.skipif(not HAS_SHARED, reason="no ../shared folder beside the checkout")


def gantry(*arguments, timeout=240, **options):
    """Run the command as a user does. No outcome may show a traceback."""
    command = [sys.executable, "-m", "gantry_cli", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def gantry_json(*arguments, **options):
    done = gantry(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def judge(*arguments):
    """Score a plan with the independent simulation in ../shared."""
    command = [sys.executable, SHARED / "judge.py", *map(str, arguments)]
    return json.loads(subprocess.run(command, capture_output=True, text=True, timeout=240).stdout)
