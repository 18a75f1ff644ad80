# References and predicted motion, one element a tick, in SI units.
float64 period
Gains gains              # the only gains that the references are valid for
bool velocity_estimated  # made for a driver that reports no velocity
uint32 rig               # fingerprint of the period, model and limits
float64[] x_ref
float64[] y_ref
float64[] vx_ref
float64[] vy_ref
float64[] x
float64[] y
int32[] contour          # the contour being cut, or -1 while travelling
float64[] x_ff           # added to the command; empty for none
float64[] y_ff
