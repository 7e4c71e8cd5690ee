"""A tensor-train interpolant on the unit cube, whose integral is known exactly."""
