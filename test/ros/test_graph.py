import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from rcl_interfaces.msg import Parameter, ParameterValue
from rcl_interfaces.srv import ListParameters, SetParameters

from gantry_core.config import override
from gantry_core.errors import InputError, RigError
from gantry_ros.client import RosRig
from gantry_ros.connection import connect
from gantry_ros.graph import CONTROLLER, PLANT, RANGE, RECORDER, SIM, TESTBED, claim_domain, describe, environment
from gantry_ros.peer import Peer
from rig_support import QUICK, moves, process, running, wait_until
from support import ROOT, gantry


@pytest.fixture
def domain(monkeypatch):
    number, claim = claim_domain()
    monkeypatch.setenv("ROS_DOMAIN_ID", str(number))
    with claim:
        yield number


def children(parent):
    tasks = Path(f"/proc/{parent.pid}/task").iterdir()
    return [int(pid) for task in tasks for pid in (task / "children").read_text().split()]


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_only_the_plant_is_told_the_simulation(worn, tmp_path):
    specs = describe(worn, record=tmp_path / "bag")
    assert [spec.name for spec in specs] == [*SIM, RECORDER]
    assert [spec.name for spec in specs if "simulation." in " ".join(spec.ros_arguments)] == [PLANT]


def test_the_network_opens_only_on_request():
    assert (environment()[RANGE], environment(network=True)[RANGE]) == ("LOCALHOST", "SUBNET")


def test_mistakes_surface_before_anything_starts(reference, tmp_path):
    (tmp_path / "old").touch()
    for options in ({"namespace": "2nd rig"}, {"nodes": ["plant"]}, {"record": tmp_path}):
        with pytest.raises(InputError):
            describe(reference, **options)


def test_each_claim_gets_a_domain_of_its_own():
    claims = [claim_domain() for _ in range(30)]
    assert len({domain for domain, claim in claims}) == 30
    for _, claim in claims:
        claim.close()


@pytest.mark.parametrize(
    ("assignment", "reason"),
    [("gains.x.kpp:=25", "Did you mean `kp`"), ("period:=-1.0", "`period`"), ("limits.force:=true", "a number")],
)
def test_a_bad_parameter_ends_a_node_with_one_line(domain, assignment, reason):
    command = [sys.executable, "-m", "cascade_controller.node", "--ros-args", "-p", assignment]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and reason in done.stderr and done.stderr.count("\n") == 1


def test_parameters_take_whole_numbers_and_are_read_only(domain):
    arguments = "--params-file", ROOT / "config/worn.yaml", "-p", "gains.x.kp:=25", "-p", "model.x.k:='1.7e6'"
    with (
        process("-m", "gantry_plant.node", domain_id=domain),
        process("-m", "cascade_controller.node", "--ros-args", *arguments, domain_id=domain) as controller,
        connect(domain, check=lambda: None) as node,
    ):
        config, peer = RosRig(node).configuration(), Peer(node, CONTROLLER)
        assert (config.gains.x.kp, config.model.x.k) == (25, 1.7e6)
        listed = peer.call(peer.service(ListParameters, f"{CONTROLLER}/list_parameters"), ListParameters.Request())
        assert "limits.jerk" in listed.result.names and not any("simulation" in name for name in listed.result.names)
        change = SetParameters.Request(
            parameters=[Parameter(name="period", value=ParameterValue(type=3, double_value=1.0))]
        )
        assert not peer.call(peer.service(SetParameters, f"{CONTROLLER}/set_parameters"), change).results[0].successful
    assert controller.returncode == 0


def test_a_missing_node_is_named(domain, monkeypatch):
    monkeypatch.setattr("gantry_ros.peer._DISCOVERY", 0.5)
    with connect(domain) as node, pytest.raises(RigError, match=f"cascade_controller is not running.*domain {domain}"):
        RosRig(node).configuration()


def test_a_private_graph_records_a_bag(worn, tmp_path):
    config = override(worn, QUICK)
    with running(config, record=tmp_path / "a: bag") as (graph, _, rig):
        rig.run(*moves(config), config)
    assert (tmp_path / "a: bag/metadata.yaml").is_file()
    assert [each.returncode for each in graph.processes.values()] == [0, 0, 0]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_up_leaves_no_process_behind(domain, ending):
    arguments = "up", "--node", PLANT, "--node", CONTROLLER, "--no-view", "--namespace", "left"
    with process("-m", "gantry_cli", *arguments, domain_id=domain) as up, connect(domain, "left", lambda: None) as node:
        RosRig(node).configuration()
        nodes = children(up)
        if ending == signal.SIGINT:
            assert gantry("stop", "--namespace", "left").returncode == 0
            with pytest.raises(RigError, match="stopped"):
                RosRig(node).run(*moves(config := RosRig(node).configuration()), config)
            assert gantry("reset", "--namespace", "left").returncode == 0
        os.killpg(up.pid, ending)
        wait_until(lambda: up.poll() is not None and not any(map(alive, nodes)))
    assert len(nodes) == 2 and up.returncode == (0 if ending == signal.SIGINT else -ending)


@pytest.mark.parametrize(("name", "nodes"), [("sim", SIM), ("testbed", TESTBED)])
def test_the_launch_files_start_their_nodes(domain, name, nodes, tmp_path):
    pytest.importorskip("launch_ros")
    (tmp_path / "mine.yaml").write_text("gains: {x: {kp: 50}}\nsafety: {settle: 0.1}")
    script = (
        "import sys, launch, launch.actions as actions;"
        "service = launch.LaunchService();"
        "given = [each.split(':=') for each in sys.argv[2:]];"
        "service.include_launch_description(actions.IncludeLaunchDescription(sys.argv[1], launch_arguments=given));"
        "sys.exit(service.run())"
    )
    arguments = ROOT / f"launch/{name}.launch.py", f"config:=worn,{tmp_path}/mine.yaml", "namespace:=cell"
    with process("-c", script, *arguments, domain_id=domain) as launcher, connect(domain, "cell", lambda: None) as node:
        for each in nodes:
            Peer(node, each).wait_until_ready()
        assert (PLANT in node.get_node_names()) == (name == "sim")
        if name == "sim":
            config = (rig := RosRig(node)).configuration()
            assert config.gains.x.kp == 50 and not rig.run(*moves(config), config).fault
        started = children(launcher)
        os.killpg(launcher.pid, signal.SIGINT)
        launcher.wait(60)
    assert len(started) == len(nodes) + 1 and not any(map(alive, started))
