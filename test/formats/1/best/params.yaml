# The gains and weights of plan.csv.
/**:
  ros__parameters:
    format: 1
    gains:
      x:
        kp: 45.0
        kv: 4000.0
        ki: 20.0
      y:
        kp: 45.0
        kv: 4000.0
        ki: 20.0
    planner:
      contour_weight: 1.0
      lag_weight: 1.0
      acceleration_weight_x: 1.0
      acceleration_weight_y: 1.0
      jerk_weight_x: 1.0
      jerk_weight_y: 1.0
      progress_weight: 1.0
      terminal_weight: 10.0
      horizon: 25
      tolerance_margin: 0.1
      velocity_margin: 0.0
      acceleration_margin: 0.001
      jerk_margin: 0.001
      force_margin: 0.05
      dwell: 0.02
      solver: daqp
