# A machine that the suite has never seen: its owner knows the limits, the travel and roughly the masses.
# `simulation` is the truth, which reaches the simulated plant alone. All values are assumed.
/**:
  ros__parameters:
    period: 0.0025
    limits:
      velocity: 0.2
      acceleration: 12.0
      jerk: 1500.0
      force: 1200.0
      tolerance: 2.0e-5
      travel:
        x: [-0.12, 0.12]
        y: [-0.1, 0.1]
    model:
      x: {mass: 30.0}
      y: {mass: 25.0}
    simulation:
      position_noise: 4.0e-8
      velocity_noise: 5.0e-5
      resolution: 1.0e-7
      x:
        {m1: 26.0, m2: 17.0, k: 2.6e+6, c: 900.0, b1: 90.0, b2: 10.0, coulomb: 9.0, stiction: 1.25, presliding: 1.5e-5,
         cogging: 2.0, cogging_pitch: 0.02, bias: 1.0, cable: 15.0, disturbance: 0.04,
         frame_mass: 900.0, frame_hz: 34.0, current_lag: 4.0e-4, delay: 0.001}
      y:
        {m1: 12.0, m2: 7.0, k: 1.5e+6, c: 500.0, b1: 45.0, b2: 5.0, coulomb: 5.0, stiction: 1.25, presliding: 1.5e-5,
         cogging: 1.2, cogging_pitch: 0.02, bias: -0.5, cable: 10.0, disturbance: 0.02,
         frame_mass: 600.0, frame_hz: 41.0, current_lag: 4.0e-4, delay: 0.001}
