# How to read a contour file. Empty and zero fields leave the choice to the file.
string units       # mm, m or inch
float64 scale 1.0
bool centre
string cut_rule    # G-code: z, spindle or g0
string[] layers    # DXF
