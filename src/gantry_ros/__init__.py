"""What the nodes and their clients share: message conversion, parameters, start-up and the graph's description."""
