"""Ways to find a price: closed forms' shared parts, quadrature, simulation, exercise boundaries."""
