"""The control law, the safety supervisor, and the controller node."""
