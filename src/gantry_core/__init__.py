"""Configuration, models, contours, plans, traces and metrics. Imports no ROS and no other package of the suite."""
