# Gains of the cascade law, x then y.
float64[2] kp  # 1/s
float64[2] kv  # N s/m
float64[2] ki  # 1/s
float64[2] notch_hz  # 0 for no notch
float64[2] notch_width [0.5, 0.5]
float64[2] notch_depth [0.1, 0.1]
float64[2] lowpass_hz  # 0 for no low-pass
