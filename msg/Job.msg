# The contours of one part as polylines, in metres, in cutting order.
string name
float64[] x
float64[] y
uint32[] starts  # index of each contour's first point
