import numpy as np
import pytest

from gantry_cli.identify import command
from gantry_core.config import load_config, read_parameters
from gantry_core.errors import InputError
from support import SHARED, gantry, gantry_json, needs_shared


@needs_shared
def test_a_real_log_gives_the_published_values(tmp_path):
    (axis,) = gantry_json("identify", SHARED / "axis/emps_train.csv", "--out", tmp_path / "model.yaml")["axes"]
    assert axis["mass"] == pytest.approx(95.1089, rel=0.02)
    assert (axis["viscous"], axis["coulomb"]) == pytest.approx((203.5034, 20.3935), rel=0.1)
    assert axis["resonance_hz"] is None and "no resonance" in axis["notes"][0]
    model = load_config([tmp_path / "model.yaml"]).model
    assert (model.x.m1 + model.x.m2, model.y.m1 + model.y.m2) == pytest.approx((axis["mass"], 40), rel=1e-5)


def check_worn(found):
    assert [axis["mass"] for axis in found["axes"]] == pytest.approx([40.8, 40.5], rel=0.005)
    assert [axis["resonance_hz"] for axis in found["axes"]] == pytest.approx([66.69, 66.09], rel=0.02)


def test_without_a_log_the_rig_is_excited_over_ros(tmp_path):
    check_worn(gantry_json("identify", "--config", "worn", "--out", tmp_path / "model.yaml"))
    assert set(read_parameters(tmp_path / "model.yaml")) == {"format", "model"}
    assert (tmp_path / "model.png").read_bytes().startswith(b"\x89PNG")


def test_the_bag_of_a_run_is_a_log(tmp_path):
    gantry("run", "infinity", "--config", "worn", "--rig", "in-process", "--out", tmp_path / "run")
    check_worn(gantry_json("identify", tmp_path / "run/bag", "--out", tmp_path / "model.yaml"))


def test_nothing_is_overwritten_by_accident(tmp_path):
    time, log, out = np.arange(2000) / 1000, tmp_path / "log.csv", tmp_path / "model.yaml"
    position = 0.01 * np.sin(9 * time)
    table = np.column_stack([time, -30 * 81 * position, position])
    np.savetxt(log, table, delimiter=",", header="time,force,position")
    out.write_text("period: 0.001\n")

    def identify(*arguments):
        command.main(list(map(str, [log, "--delay-ms", 0, "--out", *arguments])), standalone_mode=False)

    with pytest.raises(InputError, match="already exists"):
        identify(out)
    with pytest.raises(InputError, match="overwrite the log"):
        identify(log, "--force")
    assert out.read_text() == "period: 0.001\n"
    identify(out, "--force")
    identify(out, "--axis", "y")
    assert [axis.m1 + axis.m2 for axis in load_config([out]).model.both] == pytest.approx([30, 30], rel=0.005)
