%
(Bracket, 60 x 40 mm, for a laser: two holes and a slot, then the outline)
G21 G90 G17
(holes, 8 mm)
G0 X-16 Y-10
M3 S1000
G3 I-4 J0 F6000
M5
G0 X-16 Y10
M3
G3 I-4 J0
M5
(slot, 26 x 6 mm)
G0 X0 Y-13
M3
G1 X20
G3 Y-7 R3
G1 X0
G3 Y-13 R3
M5
(outline)
G0 X-25 Y-20
M3
G1 X25
G3 X30 Y-15 I0 J5
G1 Y0
X-2
G2 X-10 Y8 I0 J8
G1 Y20
X-25
G3 X-30 Y15 I0 J-5
G1 Y-15
G3 X-25 Y-20 I5 J0
M5
M30
%
