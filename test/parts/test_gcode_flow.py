"""Subroutines, loops and branches. Each program marks its way with moves, and the test reads back their x."""

import pytest

from gantry_core.errors import InputError
from gantry_parts.gcode import flow

COUNT = "#1 = [#1 + 1]"


@pytest.mark.parametrize(
    ("program", "marks"),
    [
        ("o1 repeat [2.6] | G91 X2 | o1 endrepeat | o2 repeat [0] | X50 | o2 endrepeat", [2, 4, 6]),
        (f"o1 while [#1 LT 4] | {COUNT} | o2 if [#1 EQ 2] | o1 continue | o2 endif | X#1 | o1 endwhile", [1, 3, 4]),
        (f"o1 while [1] | {COUNT} | o2 if [#1 GE 3] | o1 break | o2 endif | X#1 | o1 endwhile | X9", [1, 2, 9]),
        (f"o1 do | {COUNT} | o2 if [#1 NE 1] | o1 continue | o2 endif | X#1 | o1 while [#1 LE 2] | X#1", [1, 3]),
        ("o1 if [0] | X1 | o1 else if [1 AND 2] | X2 | o1 elseif [1] | X3 | o1 else | X4 | o1 endif", [2]),
        ("O<a B> IF [1 XOR 1] | X1 | N5 o<AB> else (why) | X4 | o<ab> endif", [4]),
        ("o5 sub | X[#1 + #2] | #1 = 9 | o5 endsub [7] | #1 = 1 #2 = 5 | o5 call [3] | X#1 | X#<_value>", [3, 1, 7]),
        ("#<a> = 1 | o[2 + 3] call | X[#<a> + #<_b>] | M2 | o5 sub | #<a> = 9 #<_b> = 2 | o5 endsub", [3]),
        (
            "o5 sub | o6 if [#1 LT 1] | o5 return | o6 endif | o5 call [#1 - 1] | X#1 | o5 endsub | o5 call [3]",
            [1, 2, 3],
        ),
        ("o5 sub | M73 | G91 X1 | o5 endsub | o5 call | X5", [1, 5]),
        ("O1 | #1 = 0 | M98 P20 L2 | M98 P20 L0 | X[#1 + 7] | M30 | O0020 | " + COUNT + " | X#1 | M99", [1, 2, 9]),
        ("X1 M98 P30020 | M30 | :20 | G91 X1 | M99", [1, 2, 3, 4]),
        ("o1 if [#<_hal[fast]>] | F9 | #<f> = 1 | o1 else | M8 | o1 endif | X1 F#<f>", [1]),
    ],
)
def test_lines_run_in_the_order_that_the_program_gives(read, program, marks):
    job = read("part.ngc", "G0 X0 Y0\nG1\n" + program.replace("|", "\n"))
    assert job.contours[0][1:, 0] * 1e3 == pytest.approx(marks)
    assert "after the end" not in str(job.notes)


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("o1 while [1] | G1 X1 | o1 endwhile", "limit of 2,000 lines"),
        ("M98 P1 L999999999 | M30 | O1 | M99", "limit of 2,000 lines"),
        ("o1 sub | o1 call | o1 endsub | o1 call", "line 2: calls nest beyond the limit of 100"),
        ("o<other> call", "line 1: the subroutine o<other> is not in this file"),
        ("o1 if [1] | o2 endif", "line 2: `o2 endif` belongs to nothing"),
        ("o1 sub | G1 X1 | o1 endsub", "nothing to trace.*never called: o1"),
        ("o1 if [#5070] | G1 X1 | o1 endif", "line 1: the parameter #5070 has no value"),
        ("o1 if [#5070] | #1 = 5 | o1 endif | G1 X#1", "line 4: the parameter #5070 has no value"),
        ("o1 while [#5399 LT 1] | o1 endwhile", "the loop depends on it"),
    ],
)
def test_a_program_that_cannot_be_run_is_refused(read, monkeypatch, program, cause):
    monkeypatch.setattr(flow, "MAX_STEPS", 2000)
    with pytest.raises(InputError, match=cause):
        read("part.ngc", program.replace("|", "\n"))
