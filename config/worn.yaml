# The reference gantry after wear: heavier, softer, with friction, cogging and noisy encoders.
# The values are assumed. They reach the simulated plant alone, so the planner's model is now wrong.
/**:
  ros__parameters:
    simulation:
      position_noise: 2.0e-7
      velocity_noise: 1.0e-4
      x: {m2: 15.8, k: 1.7e+6, b1: 75.0, coulomb: 1.0, cogging: 0.5, cogging_pitch: 0.016}
      y: {m2: 15.5, k: 1.65e+6, b1: 70.0, coulomb: 0.8, cogging: 0.5, cogging_pitch: 0.016}
