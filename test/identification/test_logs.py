import numpy as np
import pytest

from gantry_core.errors import InputError
from gantry_model.identification.log import Columns, read_logs

TIME = np.arange(41) * 0.0025
FORCE, POSITION = 100 * np.sin(50 * TIME), 0.01 * np.cos(50 * TIME)


@pytest.fixture
def read(tmp_path):
    def read(header, row, axis="", **columns):
        rows = (row(*sample) for sample in zip(TIME, FORCE, POSITION, strict=True))
        (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
        return read_logs(tmp_path / "log.csv", Columns(**columns), axis)[0]

    return read


def plain(t, f, p):
    return f"{t},{f},{p}"


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("time_s,force_N,position_m,position_ref", lambda t, f, p: f"{t},{f},{p},0.5", {}),
        (
            "Test 4\n\nPos [mm];Time [ms];Force [kN]",
            lambda t, f, p: f"{p * 1e3};{t * 1e3};{f / 1e3}".replace(".", ","),
            {},
        ),
        ("t\tF\tActualPosition\ns\tN\tum", lambda t, f, p: f"{t:.3f}\t{f}\t{p * 1e6}", {}),
        ("stamp_ns,effort,pos", lambda t, f, p: f"{1_700_000_000 * 10**9 + round(t * 1e9)},{f},{p}", {}),
        ("Timestamp,force,position", lambda t, f, p: f"2024-05-01T10:00:{t:07.4f},{f},{p}", {}),
        ("", plain, {"time": "1", "force": ("2",), "position": ("3",)}),
        (
            "Iq (A),Lage",
            lambda t, f, p: f"{f / 50},{p * 1e3}",
            {"rate_hz": 400, "force": ("iq",), "position": ("lage",), "force_scale": 50, "units": "mm"},
        ),
    ],
)
def test_ways_of_saving_agree(read, header, row, columns):
    (log,) = read(header, row, **columns)
    assert (log.axis, log.delay, log.broken.any()) == ("x", None, False)
    assert log.period == pytest.approx(0.0025, rel=1e-4)
    assert log.force == pytest.approx(FORCE) and log.position == pytest.approx(POSITION)


@pytest.mark.parametrize("columns", [Columns(), Columns(rate_hz=1000)])
def test_a_few_lost_rows_are_dropped_with_a_note(tmp_path, columns):
    rows = [f"{tick / 1000},{tick},{tick / 1e6},nan" for tick in range(300)]
    rows[10], rows[50], rows[51], rows[200] = "0.01,NaN,1e-5,0", "nan,nan,nan,nan", "0.051,51,", "0.2,#N/A,2e-4,0"
    (tmp_path / "log.csv").write_text("\n".join(["time,force,position,unused", *rows]))
    (log,), notes = read_logs(tmp_path / "log.csv", columns)
    assert "dropped: 4, the first on line 12" in notes[-1]
    assert log.force == pytest.approx(log.time * 1000) and log.force[log.broken].tolist() == [11, 52, 201]


def test_axes_are_told_by_their_titles(read):
    header, row = "t,x_ref,vx,y,x,fy,force_x", lambda t, f, p: f"{t},0,0,{-p},{p},{-f},{f}"
    x, y = read(header, row)
    assert (x.axis, y.axis) == ("x", "y")
    assert x.force == pytest.approx(FORCE) and y.position == pytest.approx(-POSITION)
    assert [log.axis for log in read(header, row, axis="y")] == ["y"]
    assert [log.axis for log in read("t,force,y", plain)] == ["y"]


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("t,torque,pos", plain, "no column is titled force. The columns are t, torque, pos"),
        ("", plain, "no header"),
        ("n,force,pos", plain, "--rate-hz"),
        ("t,force,pos,encoder", lambda t, f, p: f"{t},{f},{p},{p}", "could each be the position"),
        ("t,force_x,y", plain, "different axes"),
        ("t,u_V,pos", plain, "--force-scale"),
        ("t,force,pos (counts)", plain, "Convert it"),
        ("t,force,pos", lambda t, f, p: f"{t * 1e3},{f},{p}", "not in seconds"),
        ("t,force,pos", lambda t, f, p: f"{t % 0.05},{f},{p}", "line 22: time runs backwards"),
        ("t,force,pos", lambda t, f, p: f"{t:.2f},{f},{p}", "stands still"),
        ("t,force,pos", lambda t, f, p: f"{t * t},{f},{p}", "steady rate"),
        ("t,force,pos", lambda t, f, p: f"{t},{f if t != 0.01 else ''},{p}", "line 6: column `force` is empty"),
    ],
)
def test_a_bad_log_names_the_cause(read, header, row, cause):
    with pytest.raises(InputError, match=cause):
        read(header, row)
