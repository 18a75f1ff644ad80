# The contours of one part as polylines, in metres, in cutting order.
string name
float64[] x
float64[] y
uint32[] starts  # index of each contour's first point
float64[] feeds  # empty, or the most speed on each segment of each contour in turn, m/s; infinite where there is none
