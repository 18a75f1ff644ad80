"""Driver and controller on one host, planner and tuner on another: two network namespaces and a cable."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from rig_support import process, quick_campaign, small_part
from support import ROOT


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """Yield a command prefix for each host."""
    names = [f"gantry-{os.getpid()}-{side}" for side in ("machine", "office")]
    with ExitStack() as cleanup:
        try:
            for name in names:
                ip("netns", "add", name)
                cleanup.callback(ip, "netns", "delete", name)
            ip("link", "add", "cable", "netns", names[0], "type", "veth", "peer", "cable", "netns", names[1])
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces may not be created here")
        for number, name in enumerate(names, start=1):
            ip("-n", name, "link", "set", "cable", "addrgenmode", "none")  # or IPv6 would chatter on it
            ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "cable")
            for device in ("lo", "cable"):
                ip("-n", name, "link", "set", device, "up")
            ip("-n", name, "route", "add", "224.0.0.0/4", "dev", "cable")
        yield [("ip", "netns", "exec", name) for name in names]


def received(host):
    shown = subprocess.run([*host, "ip", "-j", "-s", "link", "show", "cable"], capture_output=True, check=True)
    return json.loads(shown.stdout)[0]["stats64"]["rx"]["bytes"]


def test_a_campaign_crosses_the_network(hosts, tmp_path):
    machine, office = hosts
    up = "-m", "gantry_cli", "up", "--network", "--no-view"
    # Both hosts share /dev/shm, so the transport is named to keep DDS on the cable.
    common = {"domain_id": 0, "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    with (
        process(ROOT / "examples/driver/driver.py", "--ros-args", "-p", "lock_step:=true", prefix=machine, **common),
        process(*up, "--node", "cascade_controller", prefix=machine, **common),
        process(*up, "--node", "mpcc_planner", "--node", "bo_tuner", prefix=office, **common),
    ):
        variables = os.environ | {name: str(value) for name, value in common.items()} | {"ROS_DOMAIN_ID": "0"}
        command = [*office, sys.executable, "-m", "gantry_cli", *quick_campaign(tmp_path), "--json"]
        done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["max_error_um"] <= 20
    assert received(office) > result["machine_runs"] * result["ticks"] * 56  # each trace came over the cable


def test_a_private_graph_stays_off_the_network_in_a_shell_that_is_open_to_it(hosts, tmp_path):
    """Sourcing ROS opens the shell. A rehearsal must not find a real machine that happens to use its domain."""
    machine, office = hosts
    variables = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "10.77.0.1"}
    command = [*office, sys.executable, "-m", "gantry_cli", "run", small_part(tmp_path), "--out", tmp_path / "run"]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    assert received(machine) == 0
