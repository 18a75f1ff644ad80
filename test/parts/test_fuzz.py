"""A moment of what benchmarks/fuzz.py does for minutes."""

import pytest

from gantry_parts import reading
from gantry_parts.gcode import flow
from parts.fuzzing import SUFFIXES, Fuzzer, survives


@pytest.mark.parametrize("kind", SUFFIXES)
def test_damaged_files_give_a_job_or_an_input_error(tmp_path, reference, monkeypatch, kind):
    monkeypatch.setattr(flow, "MAX_STEPS", 2000)  # the real limits take seconds to reach
    monkeypatch.setattr(reading, "MAX_POINTS", 50_000)
    fuzzer, outcomes = Fuzzer(kind, seed=0), set()
    path = tmp_path / f"part{fuzzer.suffix}"
    for _ in range(200):
        data, source = fuzzer.case()
        path.write_bytes(data)
        outcomes.add(survives(path, source, reference))
    assert outcomes == {False, True}
