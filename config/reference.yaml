# The gantry that every other parameter file is laid over. docs/configuration.md explains each key.
# Period and limits follow the paper. Travel, model and gains are assumed, not measured on any machine.
/**:
  ros__parameters:
    period: 0.0025
    limits:
      velocity: 0.2
      acceleration: 20.0
      jerk: 2000.0
      force: 1500.0
      tolerance: 2.0e-5
      travel:
        x: [-0.4, 0.4]
        y: [-0.4, 0.4]
    model:
      x: {m1: 25.0, m2: 15.0, k: 1.8e+6, c: 1500.0, b1: 60.0, b2: 40.0}
      y: {m1: 25.0, m2: 15.0, k: 1.8e+6, c: 1500.0, b1: 60.0, b2: 40.0}
    gains:
      x: {kp: 45.0, kv: 4000.0, ki: 5.0}
      y: {kp: 45.0, kv: 4000.0, ki: 5.0}
