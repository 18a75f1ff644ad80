"""What the G-code reader does about each code that it does not apply: nothing, a note, or a refusal."""

DRILLING = {73, 74, 76, *range(81, 90)}
PROBING = {31, 38.2, 38.3, 38.4, 38.5}
MOTIONS = {0, 1, 2, 3, 80, *DRILLING, *PROBING}
TAKE_THE_AXES = {4, 10, 28, 28.1, 28.2, 28.3, 30, 30.1, 43.1, 50, 52, 92}  # their X, Y and Z are no end point

# These cannot change the path in the plane: feed modes, blending, coolant, and the cancelling of what is never on.
HARMLESS_G = {8, 9, 15, 28.1, 30.1, 40, 49, 50, 50.1, 61, 61.1, 64, 67, 69, 93, 94, 95, 96, 97, 98, 99, 187}
HARMLESS_M = {7, 8, 9, 17, 18, 48, 49, 82, 83, 84, 400}

NOTED_G = {
    code: note
    for codes, note in (
        ((41, 41.1, 42, 42.1), "cutter compensation is not applied: the path is traced as programmed."),
        ((43, 43.1, 43.2, 44), "the tool length offset is not applied."),
        (
            (54, 54.1, 55, 56, 57, 58, 59, 59.1, 59.2, 59.3),
            "the work offset is not applied: its origin is the axes' 0.",
        ),
        ((10, 28.3), "the offset that it sets is not applied."),
        ((4,), "the dwell is ignored."),
    )
    for code in codes
}
NOTED_M: dict[float, str] = {0: "the pause is ignored.", 1: "the pause is ignored.", 6: "the tool change is ignored."}

REFUSED_G = {
    code: feature
    for codes, feature in (
        ((5.2, 5.3, 6.2), "NURBS"),
        ((7,), "lathe diameter mode"),
        ((12, 13, 150), "a pocket cycle"),
        ((12.1, 16), "polar coordinates"),
        ((17.1, 18.1, 19.1), "a plane of the U, V and W axes"),
        ((32, 33, 33.1), "threading"),
        ((51,), "scaling"),
        ((51.1,), "mirroring"),
        ((65, 66), "a macro call"),
        ((68, 68.2), "rotation"),
        ((72, 75), "a turning cycle"),
        ((92.3,), "a stored offset"),
    )
    for code in codes
}
REFUSED_M: dict[float, str] = {97: "a subroutine call", 98: "a subroutine call", 198: "a subroutine call"}
