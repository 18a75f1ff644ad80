# Gains of the cascade law, x then y.
float64[2] kp  # 1/s
float64[2] kv  # N s/m
float64[2] ki  # 1/s
